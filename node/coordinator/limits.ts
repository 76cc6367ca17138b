/** What the coordinator takes from others. docs/security.md lists these. */
export const LIMITS = {
  workers: 1024,
  watchers: 256,
  helloBytes: 4096,
  helloSeconds: 10,
  /** A worker's packet may be this long, plus so many times the job's parameters for its state. */
  packetBytes: 16 * 2 ** 20,
  packetParameters: 8,
  /** For a worker that was sent code, or asked about its shard. */
  resultBytes: 2 ** 30,
  messagesPerSecond: 20_000,
  /** Relayed frames that wait for one worker. */
  backlogBytes: 2 ** 30,
  signalBytes: 32 * 1024,
  signalsPerSecond: 500,
} as const;
