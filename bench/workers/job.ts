/** A worker's job. The worker ends when its standard input does, so it cannot outlive the benchmark. */
export function takeJob<Job>(): Job {
  process.stdin.on('end', () => process.exit()).resume();
  return JSON.parse(process.argv[2]!) as Job;
}
