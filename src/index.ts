/** The public API. Whatever is exported here has to keep working in every later release. */
export type { Finding } from './observe/rules/rules.ts';
export { boards, type BoardInfo } from './vm/boards.ts';
export type { FaultName } from './server/control/requests.ts';
export { withGuest, type Guest, type GuestOptions } from './vm/guest.ts';
export type { CapturedFrame } from './vm/card-controls.ts';
export type { Status } from './server/control/status.ts';
export {
  scenarios,
  testDriver,
  type DriverFinding,
  type Limits,
  type Report,
  type Scenario,
  type ScenarioBench,
  type ScenarioGuest,
  type ScenarioInfo,
  type ScenarioResult,
  type ScenarioShell,
  type SuiteOptions,
  type System,
  type SystemGuest,
  type TcpPort,
} from './suite/index.ts';
