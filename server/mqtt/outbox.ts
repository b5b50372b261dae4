export const MAX_QUEUED_RESULTS = 1000;
export const MAX_QUEUED_BYTES = 16 * 1024 * 1024;

export interface Letter {
  round: number;
  payload: Buffer;
  attempts: number;
}

/** Results that the broker has not acknowledged, oldest first. When full it drops the oldest, never the newest. */
export class Outbox {
  private readonly letters = new Set<Letter>();
  private bytes = 0;

  get oldest(): Letter | undefined {
    const [letter] = this.letters;
    return letter;
  }

  /** Returns how many were dropped to make room. */
  add(round: number, payload: Buffer): number {
    this.letters.add({ round, payload, attempts: 0 });
    this.bytes += payload.length;
    let dropped = 0;
    while (this.letters.size > MAX_QUEUED_RESULTS || (this.bytes > MAX_QUEUED_BYTES && this.letters.size > 1)) {
      this.remove(this.oldest!);
      dropped++;
    }
    return dropped;
  }

  remove(letter: Letter): void {
    if (this.letters.delete(letter)) this.bytes -= letter.payload.length;
  }
}
