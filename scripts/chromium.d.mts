import type { Page } from 'playwright-core';

export function findChromium(): string | undefined;
export function launchChromium(): Promise<{ newPage: () => Promise<Page>; close: () => Promise<void> }>;
