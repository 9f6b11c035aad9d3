// BasicLinux 3.5, as baslinux.img, with tlan.o in its root folder. docs/recipes.md says how to put it there.

async function command(guest, text) {
  await guest.sendText(`${text}; echo "done"$?\n`);
  // An earlier command's answer has this command's $ after it.
  await guest.waitForScreen(/^done\d+$(?![^]*\$)/m);
}

const load = (guest) => command(guest, 'insmod /tlan.o');
const up = (guest) => command(guest, 'ifconfig eth0 10.0.2.15 netmask 255.255.255.0 up');
const down = (guest) => command(guest, 'ifconfig eth0 down');

/** @type {import('thunderlan').System} */
export default {
  qemuArgs: ['-m', '32', '-drive', 'file=baslinux.img,format=raw'],
  async online(guest) {
    await guest.waitForScreen(/Enter/, { timeoutMs: 600_000 });
    await guest.sendText('\n');
    await load(guest);
    await up(guest);
  },
  down,
  up,
  unload: (guest) => command(guest, 'ifconfig eth0 down; rmmod tlan'),
  load,
};
