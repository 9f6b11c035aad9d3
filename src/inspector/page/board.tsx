import type { VNode } from 'preact';
import type { Update } from '../views.ts';
import { Chains } from './chains.tsx';
import { count, faultsIn, size } from './format.ts';
import { Graph } from './graph.tsx';

type Group = Update['registers'][number];

function isSet(group: Group, register: string, field: string): boolean {
  const fields = group.registers.find(({ name }) => name === register)?.fields ?? [];
  return fields.some(({ name, value }) => name === field && value !== 0);
}

/** Such a partner offers no negotiation, so a PHY can only sense its speed. */
const isFixed = (partner = ''): boolean => /^\d/.test(partner);

function phyState(phy: Group, { status: { link, faults }, cable }: Update): string {
  if ('dead-phy' in faults) return 'dead, by an injected fault';
  if (isSet(phy, 'control', 'PowerDown')) return 'powered down';
  const outcome = isFixed(cable.partner) ? 'speed sensed' : 'negotiated';
  const negotiation = isSet(phy, 'status', 'AutonegComplete') ? outcome : 'not negotiated';
  const isolated = isSet(phy, 'control', 'Isolate');
  // The bit stays low after a loss until the driver has read it.
  const low = link.speed > 0 && !isolated ? 'link bit still low' : 'link bit low';
  return [
    isolated && 'isolated',
    isSet(phy, 'control', 'Loopback') && 'in loopback',
    isSet(phy, 'TLPHY_ctl', 'AUISEL') && 'AUI',
    isSet(phy, 'control', 'Autoneg') ? negotiation : 'forced',
    isSet(phy, 'status', 'Link') ? (link.speed > 0 && !isolated ? 'link up' : 'link unused') : low,
  ]
    .filter(Boolean)
    .join(', ');
}

function Facts({ title, rows, otherwise }: { title: string; rows: string[][]; otherwise?: string }): VNode {
  return (
    <section class="card">
      <h2>{title}</h2>
      {rows.length === 0 && <p class="dim">{otherwise}</p>}
      <dl>
        {rows.map(([name, value]) => (
          <div key={name}>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </div>
        ))}
      </dl>
    </section>
  );
}

export function Board({ update }: { update: Update }): VNode {
  const { title, status, registers, samples, chains, cable, live } = update;
  const { link, leds, counters } = status;
  const phys = registers.filter((group) => group.title.startsWith('PHY'));
  const drops = Object.entries({ ...counters.drops, ...cable.drops }).filter(([, frames]) => frames > 0);
  const faults = faultsIn(update);
  return (
    <div class="board">
      <section class="card nameplate">
        <div>
          <h2>{title}</h2>
          <p class="dim mono">
            {status.pciId} · {status.mac} · {status.mode} mode
          </p>
        </div>
        {Object.entries({ Link: leds.link, Activity: leds.activity }).map(([name, lit]) => {
          const state = lit ? 'on' : 'off';
          return (
            <span class={`led ${name} ${state}`} role="img" aria-label={`${name} LED ${state}`}>
              {name}
            </span>
          );
        })}
        <strong class={`pill ${link.speed > 0 ? 'good' : 'bad'}`}>
          {link.speed > 0 ? `${link.speed} Mbit/s ${link.fullDuplex ? 'full' : 'half'} duplex` : 'No link'}
        </strong>
        {isFixed(cable.partner) && (
          <p class="dim remark">
            The partner is fixed at {cable.partner}, and does not negotiate. A PHY that tries to senses only
            its speed, and takes half duplex.
            {link.speed > 0 && link.fullDuplex !== cable.partner?.endsWith('full') && (
              <b class="warn"> The two ends now differ in duplex.</b>
            )}
          </p>
        )}
        {faults && <p class="warn remark">Injected faults: {faults}.</p>}
        {live?.unansweredMs !== undefined && (
          <p class="warn remark">
            The guest has not answered an interrupt for {Math.floor(live.unansweredMs / 1000)} s. It may be
            stopped or hung, or have the line masked.
          </p>
        )}
        {leds.link && link.speed === 0 && (
          <p class="dim remark">The driver works the LEDs, and has not turned Link off.</p>
        )}
        {!leds.link && link.speed > 0 && (
          <p class="dim remark">The driver works the LEDs, and has not turned Link on.</p>
        )}
      </section>
      <div class="row">
        <Graph
          title="Throughput, Mbit/s"
          samples={samples}
          series={[
            ['Sent', 1],
            ['Received', 2],
          ]}
        />
        <Graph title="Interrupts a second" samples={samples} series={[['Interrupts', 3]]} />
      </div>
      <Chains chains={chains} />
      <div class="row">
        <Facts
          title="Counters"
          rows={[
            ['Frames sent', `${count(counters.txFrames)} (${size(counters.txBytes)})`],
            ['Received', `${count(counters.rxFrames)} (${size(counters.rxBytes)})`],
            ['Interrupts', count(counters.interrupts)],
            ['Adapter checks', count(counters.adapterChecks)],
          ]}
        />
        <Facts
          title="Drops by reason"
          rows={drops.map(([reason, frames]) => [reason, count(frames)])}
          otherwise="No frame was dropped."
        />
        <Facts
          title="PHYs"
          rows={phys.map((phy) => [phy.title.replace(/.*, /, ''), phyState(phy, update)])}
          otherwise="This board has no managed PHY."
        />
      </div>
    </div>
  );
}
