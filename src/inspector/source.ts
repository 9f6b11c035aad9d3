import { randomBytes } from 'node:crypto';
import type { Kept, LineView, StoryView, Update } from './views.ts';

/** Short, since the address bar holds it. */
export const newId = (): string => randomBytes(6).toString('hex');

/** A card at one time: now if it is running. */
export interface View {
  readonly kept: Kept;
  /** `lines` and `frames` are the most of each to include. */
  update(lines: number, frames: number): Update;
  around(rule: string): LineView[];
  /** Of the frames that are kept, and whose numbers pass. */
  stories(wanted: (frame: number) => boolean): Record<number, StoryView>;
}

/** What the page looks at. */
export interface Source {
  /** Changes when it becomes another card or recording. */
  readonly id: string;
  readonly name: string;
  readonly live: boolean;
  /** Where tabs begin. */
  readonly first: View;
  /** Undefined if there is no going to another time. */
  at(time: number): View | undefined;
  /** Since the last call. */
  hasChanged(): boolean;
  /** Carries out a request from the page, or throws. */
  request(words: unknown[]): void;
  close(): void;
}
