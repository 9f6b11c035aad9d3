/** All that the commands and the package's own API may use of the suite. */
export type { Limits } from './api/limits.ts';
export type { Scenario, ScenarioBench, ScenarioGuest, ScenarioShell, TcpPort } from './api/scenario.ts';
export type { System, SystemGuest } from './systems/description.ts';
export { GUEST_TOOLS } from './instrument/driver.ts';
export { ktapLines } from './report/ktap.ts';
export { oneLine, reportLines, verdictOf } from './report/text.ts';
export type { DriverFinding, Report, ScenarioResult } from './report/types.ts';
export { OPTIONS, type DebugTarget, type SuiteOptions } from './runner/options.ts';
export { selectScenarios } from './runner/select.ts';
export { Interrupted, runSuite, testDriver } from './runner/test-driver.ts';
export { infoOf, scenarios, type ScenarioInfo } from './scenarios/list.ts';
