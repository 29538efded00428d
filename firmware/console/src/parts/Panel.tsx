import type { Signal } from "@preact/signals";
import { Search as SearchIcon, type LucideIcon } from "lucide-preact";
import type { ComponentChildren } from "preact";

interface PanelProps {
  title: string;
  summary?: string;
  tools?: ComponentChildren;
  look?: string;
  children: ComponentChildren;
}

export function Panel({ title, summary, tools, look = "", children }: PanelProps) {
  return (
    <section class={`panel ${look}`} aria-label={title}>
      <div class="panel-head">
        <div class="lines">
          <h2>{title}</h2>
          {summary !== undefined && <span class="minor">{summary}</span>}
        </div>
        {tools}
      </div>
      {children}
    </section>
  );
}

export function Search({ label, text }: { label: string; text: Signal<string> }) {
  return (
    <label class="search">
      <SearchIcon />
      <input
        type="search"
        aria-label={label}
        placeholder={label}
        value={text.value}
        onInput={(event) => (text.value = event.currentTarget.value)}
      />
    </label>
  );
}

/** Says why there is nothing to show. */
export function Empty({ icon: Icon, children }: { icon: LucideIcon; children: ComponentChildren }) {
  return (
    <p class="empty">
      <Icon />
      <span>{children}</span>
    </p>
  );
}

export type Tone = "danger" | "warning" | "good" | "quiet";

/** A state, which always has both a shape and words. */
export function Mark({ icon: Icon, tone, children }: { icon: LucideIcon; tone: Tone; children: ComponentChildren }) {
  return (
    <span class={`mark ${tone}`}>
      <Icon />
      <span>{children}</span>
    </span>
  );
}
