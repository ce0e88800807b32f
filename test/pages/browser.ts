import { chromium, type Page } from "playwright-core";
import { expect, onTestFinished } from "vitest";
import { CHROMIUM } from "./chromium.ts";

/** Each would run a script, fetch something or end an element, if it were taken for markup. */
export const HOSTILE_NAMES = [
  '<img src=x onerror="window.struck=1">',
  "</title></text></pre><script>window.struck=1</script>",
  `"'><b id=struck>&amp;`,
];
export const PHONE = { width: 360, height: 740 };

/** Opens a page. `expectHarmless` fails if it has asked for anything from elsewhere, or any name has become markup. */
export async function openPage(url: string): Promise<{ page: Page; expectHarmless(): Promise<void> }> {
  const browser = await chromium.launch({
    executablePath: CHROMIUM,
    args: ["--disable-gpu", "--disable-quic", "--no-proxy-server"],
  });
  onTestFinished(() => browser.close());
  // The page's own policy would hide a fault in its escaping.
  const page = await browser.newPage({ bypassCSP: true });
  const faults: string[] = [];
  const isOwn = (asked: string): boolean =>
    url.startsWith("file:") ? asked.split("#")[0] === url : asked.startsWith(url);
  await page.route(
    (asked) => !isOwn(asked.href),
    (route) => {
      faults.push(route.request().url());
      return route.abort();
    },
  );
  page.on("pageerror", (error) => faults.push(String(error)));
  await page.goto(url);
  const expectHarmless = async (): Promise<void> => {
    expect(faults).toEqual([]);
    expect(await page.evaluate("window.struck")).toBeUndefined();
    expect(await page.locator("body :is(img, script, b)").count()).toBe(0);
  };
  return { page, expectHarmless };
}

export async function expectFitsPhoneAndBothSchemes(page: Page): Promise<void> {
  await page.setViewportSize(PHONE);
  await expect.poll(() => page.evaluate("document.documentElement.scrollWidth")).toBeLessThanOrEqual(PHONE.width);
  const brightness = async (colorScheme: "light" | "dark"): Promise<number[]> => {
    await page.emulateMedia({ colorScheme });
    const colors: string[] = await page.evaluate(
      "['backgroundColor', 'color'].map((name) => getComputedStyle(document.body)[name])",
    );
    return colors.map((color) => Math.round(Number(/\d+/.exec(color)) / 255));
  };
  expect([await brightness("light"), await brightness("dark")]).toEqual([
    [1, 0],
    [0, 1],
  ]);
}

/** Presses Tab until an element with this text has the focus. */
export async function tabTo(page: Page, text: string): Promise<void> {
  for (let presses = 0; presses < 50; presses++) {
    await page.keyboard.press("Tab");
    if ((await page.evaluate("document.activeElement.textContent")) === text) return;
  }
  throw new Error(`Tab never reaches "${text}"`);
}
