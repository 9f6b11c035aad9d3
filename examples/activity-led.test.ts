import { withGuest } from 'thunderlan';
import { expect, test } from 'vitest';

// docs/finding-a-bug.md follows this fault to its cause.
test('Linux 6.1 draws a timer warning on a board with an activity LED', ({ signal }) =>
  withGuest({ kernel: '6.1', board: 'netelligent-100', signal }, async (guest) => {
    await guest.online();
    await guest.run('ping -q -A 10.0.2.2 &');
    const [, stack] = await guest.waitForConsole(/WARNING: ([^]*?)end trace/);
    expect(stack).toContain('add_timer');
    expect(
      guest
        .status()
        .findings.map(({ id }) => id)
        .filter((id) => id !== 'dio-before-go'),
    ).toEqual([]);
  }));
