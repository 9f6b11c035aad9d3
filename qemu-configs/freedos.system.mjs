// FreeDOS with TI's TLAN.DOS and Microsoft's TCP/IP. docs/recipes.md says how to make dos.img.

/** @type {import('thunderlan').System} */
export default {
  qemuArgs: ['-m', '16', '-drive', 'file=dos.img,if=floppy,format=raw'],
  boards: ['tnete100a'],
  // AUTOEXEC.BAT takes it online. DOS can neither take an interface down nor unload a driver.
  online: (guest) => guest.waitForScreen(/^A:\\>$/m, { timeoutMs: 600_000 }),
};
