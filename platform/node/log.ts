/** Where a role reports what it does. A pino logger and `console` both fit. */
export interface Logger {
  debug(message: string): void;
  info(message: string): void;
  warn(message: string): void;
  error(message: string): void;
}

const ignore = (): void => undefined;

export const silentLogger: Logger = { debug: ignore, info: ignore, warn: ignore, error: ignore };

/** The default for programs: a warning about keys running out or a dropped reading must not pass unseen. */
export const warningsLogger: Logger = {
  debug: ignore,
  info: ignore,
  warn: (message) => console.error(`hushsum: ${message}`),
  error: (message) => console.error(`hushsum: ${message}`),
};
