/** Where I/O code reports. Whoever supplies it limits the rate, so callers need not. */
export interface Log {
  debug(message: string): void;
  info(message: string): void;
  warn(message: string): void;
  error(message: string): void;
}
