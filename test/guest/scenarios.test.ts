import { testScenarios } from '../../examples/stock-linux.ts';

/** Slow ones are left out, to keep CI short. "npm run examples" has them all. */
const LEFT_OUT =
  /^(adapter-check-|start-(?!auto-10half$)|forced-|late-|partners$|tx-watchdog|tx-hang|sleep-|restart-partner|down-early|promiscuous-restart|counters-across|ethtool|down-busy|partner-duplex|old-silicon|unmanaged-phy|two-phys|activity-led|leaks)/;

testScenarios({ kernel: '6.1', jobs: 3 }, ({ id }) => !LEFT_OUT.test(id));
