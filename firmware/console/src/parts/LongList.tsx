// A list of any length, of which only the rows in sight are in the page.
// It is one stop for Tab, and the arrow keys move between its rows.

import type { ComponentChildren } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";

const MARGIN_PX = 200;
const CONTROLS = "button, input";
const STEPS: Partial<Record<string, number>> = {
  ArrowDown: 1,
  ArrowUp: -1,
  PageDown: 10,
  PageUp: -10,
  End: 1e9,
  Home: -1e9,
};

interface Props<Row> {
  label: string;
  rows: readonly Row[];
  keyOf: (row: Row) => string;
  /** In pixels at the usual size of text. It grows with the user's. */
  heightOf: (row: Row) => number;
  /** A heading has no control, so the keys pass over it. */
  isHeading?: (row: Row) => boolean;
  children: (row: Row) => ComponentChildren;
}

export function LongList<Row>({ label, rows, keyOf, heightOf, isHeading, children }: Props<Row>) {
  const frame = useRef<HTMLDivElement>(null);
  const columnToFocus = useRef<number | null>(null);
  const [sight, setSight] = useState({ top: 0, height: innerHeight, scale: 1 });
  const [activeKey, setActiveKey] = useState<string | null>(null);
  const stops = isHeading ? rows.filter((row) => !isHeading(row)) : rows;
  const activeAt = Math.max(0, activeKey === null ? 0 : stops.findIndex((row) => keyOf(row) === activeKey));

  function measure() {
    const scale = parseFloat(getComputedStyle(document.documentElement).fontSize) / 16;
    if (frame.current) setSight({ top: frame.current.scrollTop, height: frame.current.clientHeight, scale });
  }

  useLayoutEffect(() => {
    const observer = new ResizeObserver(measure);
    if (frame.current) observer.observe(frame.current);
    return () => observer.disconnect();
  }, []);

  useLayoutEffect(() => {
    for (const item of frame.current?.querySelectorAll("li") ?? []) {
      const controls = [...item.querySelectorAll<HTMLElement>(CONTROLS)];
      const isActive = item.dataset.active === "true";
      for (const control of controls) control.tabIndex = isActive ? 0 : -1;
      if (isActive && columnToFocus.current !== null) (controls[columnToFocus.current] ?? controls[0])?.focus();
    }
    columnToFocus.current = null;
  });

  function move(event: KeyboardEvent) {
    const step = STEPS[event.key];
    if (step === undefined || !(event.target instanceof Element)) return;
    event.preventDefault();
    const next = stops[Math.min(stops.length - 1, Math.max(0, activeAt + step))];
    if (next === undefined || next === stops[activeAt]) return;
    columnToFocus.current = [...(event.target.closest("li")?.querySelectorAll(CONTROLS) ?? [])].indexOf(event.target);
    setActiveKey(keyOf(next));
  }

  let bottom = 0;
  const items = rows.flatMap((row, index) => {
    const [top, height, isActive] = [bottom, heightOf(row) * sight.scale, row === stops[activeAt]];
    bottom += height;
    if (!isActive && (bottom < sight.top - MARGIN_PX || top > sight.top + sight.height + MARGIN_PX)) return [];
    return (
      <li
        key={keyOf(row)}
        style={{ top: `${top}px`, height: `${height}px` }}
        aria-posinset={index + 1}
        aria-setsize={rows.length}
        data-active={isActive}
        onFocusIn={() => setActiveKey(keyOf(row))}
      >
        {children(row)}
      </li>
    );
  });
  return (
    <div class="long-list" ref={frame} onScroll={measure} onKeyDown={move}>
      <ul aria-label={label} style={{ height: `${bottom}px` }}>
        {items}
      </ul>
    </div>
  );
}
