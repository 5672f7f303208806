const MIB = 1024 * 1024;

/** Every limit that flow refuses to pass. docs/limits.md states them for users. */
export const LIMITS = {
  steps: 1_000_000,
  builderDepth: 100,
  commandBytes: 16 * MIB,
  /** Output held in memory for a step that uses it as a value. */
  capturedBytes: 64 * MIB,
  /** Output stored with a result, to be shown again when it is restored. */
  replayedBytes: MIB,
  /** Output of one step that is written to the run's log file. */
  loggedBytes: 64 * MIB,
  /** Files, folders, programs and variables that one step is found to read. */
  discovered: 100_000,
  /** Of a build.ninja with all that it includes. */
  ninjaBytes: 256 * MIB,
  ninjaFiles: 100_000,
  ninjaDepth: 100,
} as const;

/** The system follows no more links than this along one path. */
export const MOST_LINKS = 40;
