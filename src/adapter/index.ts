/** The public API. Whatever is exported here has to keep working in every later release. */
export type { Finding } from '../observe/rules.ts';
export { boards, type BoardInfo } from './boards.ts';
export type { FaultName } from './control.ts';
export { withGuest, type CapturedFrame, type Guest, type GuestOptions } from './guest.ts';
export type { Status } from './status.ts';
