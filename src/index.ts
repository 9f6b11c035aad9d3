/** The public API. Whatever is exported here has to keep working in every later release. */
export type { Finding } from './observe/rules/rules.ts';
export { boards, type BoardInfo } from './vm/boards.ts';
export type { FaultName } from './server/control/requests.ts';
export { withGuest, type CapturedFrame, type Guest, type GuestOptions } from './vm/guest.ts';
export type { Status } from './server/control/status.ts';
export type { DriverFinding, Report, ScenarioResult } from './suite/report/types.ts';
export type { SuiteOptions } from './suite/runner/options.ts';
export { testDriver } from './suite/runner/test-driver.ts';
export type { Scenario, ScenarioBench, ScenarioShell } from './suite/api/scenario.ts';
export { scenarios, type ScenarioInfo } from './suite/scenarios/list.ts';
