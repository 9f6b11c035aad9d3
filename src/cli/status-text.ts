import type { MachineStatus } from '../server/control/machine.ts';
import type { Status } from '../server/control/status.ts';
import { describeLink } from '../observe/views/describe.ts';
import { describeFinding } from '../observe/rules/rules.ts';
import { columns } from './output.ts';

function listed(counts: Record<string, number>): string {
  const given = Object.entries(counts).filter(([, count]) => count > 0);
  return given.map(([name, count]) => `${name} ${count}`).join(', ') || 'none';
}

function describeUnanswered(milliseconds: number): string {
  const raised = `raised ${(milliseconds / 1000).toFixed(1)} s ago, and the guest has not answered`;
  return `${raised}: it is paused or hung, or has this interrupt masked or unhandled`;
}

function describeMachine({ power, drives }: MachineStatus): string[][] {
  const rows = drives.map(({ name, medium = 'empty', readOnly }) => [
    name,
    medium + (readOnly ? ', read-only' : ''),
  ]);
  return [['guest', power], ...rows];
}

export function describeStatus(status: Status): string[] {
  const { counters, cable } = status;
  const { loss, duplicate, corrupt, delayMs: delay } = cable;
  return columns([
    ['board', `${status.board} (${status.pciId}), ${status.mac}, ${status.mode} mode`],
    ['QEMU', `${status.connected ? 'connected' : 'not connected'}, ${status.requests} requests`],
    ...(status.machine ? describeMachine(status.machine) : []),
    ['link', describeLink(status.link)],
    [
      'cable',
      `${cable.plugged ? 'in' : 'out'}, partner ${cable.partner}, backend ${cable.backend} ${cable.backendUp ? 'up' : 'down'}`,
    ],
    ['sent', `${counters.txFrames} frames, ${counters.txBytes} bytes`],
    ['received', `${counters.rxFrames} frames, ${counters.rxBytes} bytes`],
    ['interrupts', `${counters.interrupts}, with ${counters.adapterChecks} adapter checks`],
    ...(status.unansweredMs === undefined ? [] : [['line', describeUnanswered(status.unansweredMs)]]),
    ['dropped', listed({ ...counters.drops, ...cable.drops })],
    ['faults', listed({ ...status.faults, loss, duplicate, corrupt, delay })],
    ...status.forwards.map((forward) => ['forward', forward]),
    ...status.findings.map((finding) => ['finding', `${finding.count} x ${describeFinding(finding)}`]),
    ...(status.hint ? [['hint', status.hint]] : []),
    ...status.failures.map((failure) => ['failure', failure]),
  ]);
}
