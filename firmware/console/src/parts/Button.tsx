import { useSignal } from "@preact/signals";
import type { LucideIcon } from "lucide-preact";
import type { ComponentChildren } from "preact";
import { tell } from "../state/overlays";

interface Props {
  icon?: LucideIcon;
  /** Classes of controls.css, such as `primary`, `danger` and `stacked`. */
  look?: string;
  /** The name for a screen reader, where the words on the button are too few. */
  label?: string;
  pressed?: boolean;
  /** Why it cannot be used. A touch then says so, where a disabled button would say nothing. */
  bar?: string | null;
  /** While a promise is pending, the button ignores further touches. */
  onClick: () => unknown;
  children?: ComponentChildren;
}

export function Button({ icon: Icon, look = "", label, pressed, bar = null, onClick, children }: Props) {
  const isBusy = useSignal(false);
  async function click() {
    if (bar !== null) {
      tell(bar);
      return;
    }
    if (isBusy.value) return;
    const outcome = onClick();
    if (!(outcome instanceof Promise)) return;
    isBusy.value = true;
    await outcome.finally(() => (isBusy.value = false));
  }
  return (
    <button
      type="button"
      class={`button ${look}`}
      aria-label={label}
      aria-pressed={pressed}
      aria-disabled={bar !== null || isBusy.value}
      title={bar ?? undefined}
      onClick={() => void click()}
    >
      {Icon && <Icon />}
      {children !== undefined && <span>{children}</span>}
    </button>
  );
}
