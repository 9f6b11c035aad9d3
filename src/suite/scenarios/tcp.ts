import { createHash } from 'node:crypto';
import type { CardEvent } from '../../device/chip/events.ts';
import { seconds } from '../../observe/views/columns.ts';
import type { Bench } from '../api/bench.ts';
import { Failure, check, testedNothing, type Topic } from '../api/failure.ts';
import type { TcpPort } from '../api/scenario.ts';
import type { Linux } from '../systems/linux.ts';
import type { SuiteScenario } from '../systems/suite-scenario.ts';

/** Twice round Linux's Tx ring, and more than a window. */
const SIZE = 192 << 10;
const FIRST_PORT = 5001;
const LOSS = 0.04;
const PULLED_SECONDS = 3;
/** The cable is pulled once this many frames of a transfer have passed. */
const PULLED_AFTER = 40;
/** A sound cable needs a fraction of a second. On a bad one, TCP doubles its wait at each try. */
const Seconds = { SOUND: 10, BAD: 120 };

interface Direction {
  name: string;
  about: Topic[];
  /** Starts to move the data. */
  start(linux: Linux, port: TcpPort): Promise<Transfer>;
}

interface Transfer {
  /** Whether all has come in time. */
  ends(seconds: number): Promise<boolean>;
  /** What each end has, as a size and a digest. */
  sent: string;
  arrived(): Promise<string>;
}

const summaryOf = (bytes: Buffer): string =>
  `${bytes.length} ${createHash('md5').update(bytes).digest('hex')}`;
const summaryIn = (linux: Linux): Promise<string> =>
  linux.run('echo $(wc -c </tmp/data) $(md5sum </tmp/data | cut -c -32)');

/** The guest runs a command with the connection as its input and output. */
const connect = ({ address, port }: TcpPort, command: string): string =>
  `nc ${address} ${port} -e ${command}`;

const DOWNLOAD: Direction = {
  name: 'download',
  about: ['received', 'send'],
  async start(linux, port) {
    const data = createHash('shake128', { outputLength: SIZE }).update(String(port.port)).digest();
    port.send(data);
    await linux.run(': >/tmp/data');
    const command = connect(port, `sh -c 'head -c ${SIZE} >/tmp/data'`);
    return {
      ends: async (limit) => (await linux.guest.attempt(command, limit)) !== undefined,
      sent: summaryOf(data),
      arrived: () => summaryIn(linux),
    };
  },
};

/** The size of a program's writes decides at which moments the driver is given frames. */
const upload = (writes: number): Direction => ({
  name: 'upload',
  about: ['sent', 'send'],
  async start(linux, port) {
    await linux.run(`head -c ${SIZE} /bin/busybox >/tmp/data`);
    return {
      async ends(limit) {
        await linux.run(`${connect(port, `dd if=/tmp/data bs=${writes}`)} &>/dev/null &`);
        return linux.bench.clock.until(() => port.received.length >= SIZE, limit);
      },
      sent: await summaryIn(linux),
      arrived: () => Promise.resolve(summaryOf(port.received)),
    };
  },
});

/** What the cable does to a transfer. */
interface Cable {
  name: string;
  seconds: number;
  during(bench: Bench, work: () => Promise<unknown>): Promise<unknown>;
}

const SOUND: Cable = { name: 'on a sound cable', seconds: Seconds.SOUND, during: (_, work) => work() };

const LOSSY: Cable = {
  name: 'across loss',
  seconds: Seconds.BAD,
  async during(bench, work) {
    bench.fault('loss', LOSS);
    const drops = await bench.during(['cableDrop'], work);
    bench.fault('clear');
    if (!drops.some(({ reason }) => reason === 'loss')) throw testedNothing('the cable lost no frame');
  },
};

const PULLED: Cable = {
  name: 'across a pulled cable',
  seconds: Seconds.BAD,
  during: (bench, work) =>
    bench.during(['frame'], async (frames) => {
      let ended = false;
      const pull = async (): Promise<void> => {
        await bench.clock.until(() => ended || frames.length >= PULLED_AFTER, Seconds.BAD);
        if (ended) return;
        bench.link('down');
        await bench.wait(PULLED_SECONDS);
        if (ended) throw testedNothing('all had passed before the cable was pulled');
        bench.link('up');
      };
      await Promise.all([work().then(() => (ended = true)), pull()]);
    }),
};

async function move(bench: Bench, linux: Linux, plan: [Direction, Cable][]): Promise<void> {
  for (const [i, [direction, cable]] of plan.entries()) {
    const { name, about } = direction;
    const transfer = await direction.start(linux, await bench.listen(FIRST_PORT + i));
    const work = async (frames: CardEvent<'frame'>[]): Promise<void> => {
      if (await transfer.ends(cable.seconds)) return;
      const last = frames.at(-1);
      const came = `it had not after ${cable.seconds} s, and ${last ? `nothing has passed since frame ${last.number}, at ${seconds(last.time)} s` : 'no frame has passed'}`;
      throw new Failure(`the ${name} to end ${cable.name}`, `${came}; ${bench.describe()}`, about);
    };
    await cable.during(bench, () => bench.during(['frame'], work));
    const arrived = await transfer.arrived();
    check(
      arrived === transfer.sent,
      `the ${name} to arrive intact ${cable.name}`,
      `its size and MD5 are ${arrived}, and not ${transfer.sent}`,
    );
  }
}

export const TCP: SuiteScenario[] = [
  ...[DOWNLOAD, upload(SIZE)].map((direction): SuiteScenario => ({
    id: `tcp-${direction.name}`,
    does: `Check a TCP ${direction.name} on a sound cable, across loss, and across a pulled cable`,
    shell: (bench, linux) =>
      move(
        bench,
        linux,
        [SOUND, LOSSY, PULLED].map((cable) => [direction, cable]),
      ),
  })),
  {
    id: 'tcp-old-silicon',
    does: 'On netflex, with revision 10h: check TCP uploads in small writes, and a download',
    boot: { board: 'netflex' },
    shell: (bench, linux) =>
      move(
        bench,
        linux,
        [...[1024, 256, 8192].map(upload), DOWNLOAD].map((direction) => [direction, SOUND]),
      ),
  },
];
