// OpenBSD 2.8's install floppy, as openbsd.img. Its driver is built in, and so cannot be unloaded.

async function command(guest, text) {
  await guest.sendText(`${text}; echo "done"$?\n`);
  // An earlier command's answer has this command's $ after it.
  await guest.waitForScreen(/^done\d+$(?![^]*\$)/m);
}

/** @type {import('thunderlan').System} */
export default {
  qemuArgs: ['-m', '64', '-drive', 'file=openbsd.img,if=floppy,format=raw'],
  // prettier-ignore
  boards: ['netelligent-embedded', 'netelligent-100', 'netflex-integrated', 'olicom-2183', 'olicom-2325', 'olicom-2326'],
  async online(guest) {
    await guest.waitForScreen(/\(S\)hell/, { timeoutMs: 600_000 });
    await guest.sendText('s\n');
    await command(guest, 'ifconfig tl0 10.0.2.15 netmask 255.255.255.0 up');
  },
  down: (guest) => command(guest, 'ifconfig tl0 down'),
  up: (guest) => command(guest, 'ifconfig tl0 up'),
};
