// Tells a sensor that has gone quiet from one that is only slower than the rounds.

const QUIET_AFTER_ROUNDS = 3;

export class Silence {
  /** Rounds in a row that opened with no value since the round before. */
  rounds = 0;
  quiet = false;
  /** Whether the sensor has given any value. */
  everBroken = false;
  private heard = false;
  private round?: number;
  /** How long the silence before this one lasted. A sensor may take twice that without being quiet. */
  private usual = 0;

  /** A value has come. Returns whether the sensor was quiet. */
  broken(): boolean {
    const { quiet } = this;
    if (!this.heard) this.usual = this.rounds;
    this.heard = this.everBroken = true;
    this.rounds = 0;
    this.quiet = false;
    return quiet;
  }

  /** Returns whether the sensor has gone quiet with this round. */
  reach(round: number): boolean {
    if (round === this.round) return false;
    this.round = round;
    if (!this.heard) this.rounds++;
    this.heard = false;
    if (this.quiet || this.rounds < Math.max(QUIET_AFTER_ROUNDS, 2 * this.usual)) return false;
    return (this.quiet = true);
  }
}
