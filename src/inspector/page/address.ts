const SECRET_DIGITS = 32;

export const socketAddress = (name: 'tab' | 'screen'): string =>
  `ws://${location.host}${location.pathname}${name}`;

/** If another run has taken the port, puts its secret in the address bar. ../secret.ts has the server's side. */
export async function renewAddress(key: string): Promise<void> {
  const salt = (await fetch('.', { method: 'HEAD' })).headers.get('X-Salt');
  if (salt === null) return;
  const text = new TextEncoder();
  const hmac = { name: 'HMAC', hash: 'SHA-256' };
  const signer = await crypto.subtle.importKey('raw', text.encode(key), hmac, false, ['sign']);
  const bytes = new Uint8Array(await crypto.subtle.sign(hmac, signer, text.encode(salt)));
  const secret = Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('');
  history.replaceState(null, '', `/${secret.slice(0, SECRET_DIGITS)}/${location.hash}`);
}
