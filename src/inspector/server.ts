export declare class Inspector {
  static listen(p: string): Promise<Inspector>;
  close(): void;
  showLive(a: unknown): string;
  showRecording(a: unknown, b: number): string;
}
