import { describe, expect, test } from 'vitest';
import { Stories, type Story } from '../../src/observe/story/stories.ts';
import { tell } from '../../src/observe/story/tell.ts';
import { EVENT_TYPES } from '../../src/observe/trace/format.ts';
import { keep } from '../../src/observe/trace/replay.ts';
import { Decoder } from '../../src/observe/views/decode.ts';
import { thunderlan } from '../support/commands.ts';
import { RESET, RX, RX_EOC, RX_EOF, STOP, TX_EOF } from '../support/driver.ts';
import { frame } from '../support/frames.ts';
import { Rig } from '../support/rig.ts';

/** Follows the rig's present card. Returns the way to read a frame's story as text. */
function follow({ card }: Rig) {
  const stories = new Stories();
  const byNumber = new Map<number, Story>();
  card.context.stream.subscribe(EVENT_TYPES, (event) => {
    const story = stories.observe(keep(event));
    if (story) byNumber.set(event.number, story);
  });
  return (number: number) => {
    const { lines, remarks } = tell(byNumber.get(number), new Decoder(card.spec.board));
    return [...lines.map(({ text, code }) => (code ? `${text} at ${code.place}` : text)), ...remarks];
  };
}

function linked(options?: Parameters<Rig['linked']>[0]) {
  const rig = new Rig();
  const story = follow(rig);
  const at = (place: string) => rig.card.context.events.code({ place, callers: [] });
  return { rig: rig.linked(options), story, at };
}

test('a received frame has its own list, and the interrupt and Ack that count it', () => {
  const { rig, story, at } = linked();
  rig.listen();
  rig.offer(frame(70, 1), frame(80, 2), frame(90, 3));
  rig.wait();
  for (const place of ['first', 'second']) {
    at(place);
    rig.out(0xa, 2, rig.cause());
    rig.ack(RX_EOF);
  }
  expect(story(3)).toEqual([
    'it comes off the wire, and passes the address filter',
    'the card fetches Rx list 00008058',
    '80 bytes go to the buffer at 00010608',
    'the card completes Rx list 00008058',
    "it is the driver's",
    'pin up: Rx EOF',
    'read HOST_INT = 000C [Rx EOF] at second',
    'write HOST_CMD = 200C0001 [Ack Rx EOF x1] at second',
  ]);
  expect([story(2).at(-1), story(4).at(-1)]).toEqual([
    expect.stringMatching(/Ack.* at first/),
    'Its list is not acknowledged yet.',
  ]);
  rig.command(RESET);
  expect(story(4).slice(-2)).toEqual([expect.stringContaining('Ad_Rst'), 'Its list was never acknowledged.']);
});

test('a sent frame goes from GO to its Ack, and its copy names it', () => {
  const { rig, story } = linked({ netCmd: 0x84 });
  rig.listen();
  rig.send(frame(70, 1), frame(80, 2));
  rig.ack(TX_EOF, 2);
  expect(story(4).join('\n')).toMatch(
    /GO Tx0.*\n.*fetches Tx0 list 00001058\n80 bytes come from[^]*sends it\npin up: Rx EOF; the frame has no interrupt of its own\n.*Ack Tx EOF x2.$/,
  );
  expect(story(5)).toContain("it is the driver's, as a copy of frame 4, which the card sent");
});

test('with EOFs off, the end of the chain tells of a frame', () => {
  const { rig, story } = linked({ intDis: 2 });
  rig.listen(2);
  rig.offer(frame(70, 1), frame(80, 2));
  rig.wait();
  rig.ack(rig.cause());
  expect([rig.cause() === RX_EOC, ...story(2).slice(-3)]).toEqual([
    false,
    'pin up: Rx EOC',
    expect.stringContaining('read HOST_INT'),
    expect.stringContaining('Ack Rx EOC'),
  ]);
});

test('a dropped frame says why, and what the driver was doing', () => {
  const { rig, story, at } = linked();
  const force = (bytes: Buffer) => rig.timed.force({ bytes, length: bytes.length, flags: 0 });
  rig.listen(1);
  at('check_link');
  rig.mii(1, 1);
  [1, 2, 3].forEach((fill) => force(frame(1000, fill)));
  force(Buffer.concat([Buffer.of(2), frame().subarray(1)]));
  at('close');
  rig.command(STOP | RX);
  expect(story(3).join('\n')).toMatch(
    /last act: MII read.* at check_link\n.*passes.*\n.*overrun\n.*no room.*\nThe Rx channel had no list, and 1 received/,
  );
  expect(story(4).join('\n')).toMatch(/off the wire\n.*address-filter\n.*no address register/);
  expect(story(5).join('\n')).toMatch(/^it comes off the wire.*\n.*Stop Rx. at close\n.*flushed/);
});

test('after a resume, the Acks of earlier frames are not taken for a new one', () => {
  const rig = new Rig().linked();
  rig.listen();
  rig.offer(frame(70, 1));
  rig.wait();
  const story = follow(rig);
  rig.resume('same');
  rig.offer(frame(80, 2));
  rig.wait();
  rig.ack(RX_EOF);
  expect(story(3).at(-1)).toBe('Its list is not acknowledged yet.');
  rig.ack(RX_EOF);
  expect(story(3).at(-1)).toContain('Ack Rx EOF');
});

test('a sent frame that the cable drops has one story under both its numbers', () => {
  const { rig, story } = linked();
  rig.send(frame(70, 1), frame(70, 2));
  const { events, stream } = rig.card.context;
  events.cableDrop({ number: stream.nextFrame++, direction: 'tx', data: frame(70, 1), reason: 'loss' });
  expect(story(4)).toEqual(story(2));
  expect(story(4).join('\n')).toMatch(
    /list 00001000[^]*sends it, as frame 2[^]*cable drops it, as frame 4: loss/,
  );
});

describe('trace show --frame', () => {
  const show = (...args: string[]) =>
    thunderlan('trace', 'show', 'test/samples/v1.trace', '--frame', ...args);

  test('numbers an old trace as its capture was, and gives the time between steps', async () => {
    expect((await show('4')).stdout).toMatch(
      /^#4 rx 80 bytes[^]*\+\d+ us +command +write HOST_CMD.*Ack Rx EOF/,
    );
    expect(JSON.parse((await show('5', '--json')).stdout).remarks[0]).toContain('the cable is out');
  });

  test.each([
    [['6'], 'has frames 1 to 5'],
    [['-1'], 'is no number'],
    [['2', '--all'], 'frame and all'],
  ])('refuses %j', async (args, message) => {
    expect(await show(...args)).toMatchObject({ status: 2, stderr: expect.stringContaining(message) });
  });
});
