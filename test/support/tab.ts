import { onTestFinished } from 'vitest';

export async function openTab(browser, link, { prepare, trusting = false } = {}) {
  const page = await browser.newPage({ ignoreHTTPSErrors: trusting });
  onTestFinished(() => page.close());
  const problems = [];
  page.on('pageerror', (error) => problems.push(error.message));
  page.on('console', (message) => message.type() === 'error' && problems.push(message.text()));
  // A connection gathers candidates only from its local description on. PeerJS's probe must never get there.
  await page.addInitScript(() => {
    const { setLocalDescription } = RTCPeerConnection.prototype;
    RTCPeerConnection.prototype.setLocalDescription = function (...args) {
      if (this.getConfiguration().iceServers.length > 0)
        return console.error('a public ICE server was about to be used');
      return setLocalDescription.apply(this, args);
    };
  });
  await prepare?.(page);
  await page.goto(link);
  return Object.assign(page, { problems });
}

export async function joinInTab(
  browser,
  link,
  { allowCode = false, backend = 'auto', name = 'tab', threads = 1, ...options } = {},
) {
  const page = await openTab(browser, link, options);
  await page.getByLabel('Name', { exact: true }).fill(name);
  await page.getByLabel('Threads').fill(String(threads));
  await page.getByLabel('Backend').selectOption(backend);
  if (allowCode) await page.getByLabel('Let jobs run their own code').check();
  await page.getByRole('button', { name: 'Join' }).click();
  return page;
}
