import { TriangleAlert, Unplug, X } from "lucide-preact";
import type { ComponentChildren } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { isLost } from "../state/live";
import { attempt, close, dialog, open } from "../state/overlays";
import { Button } from "./Button";
import { Notices } from "./Notices";
import { useGuard } from "./useGuard";

/** Shows a `<dialog>` for as long as its component lives. The focus starts on its heading, where a key does nothing. */
export function useModal() {
  const element = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => {
    const shown = element.current;
    shown?.showModal();
    shown?.querySelector<HTMLElement>("h1, h2")?.focus();
    return () => shown?.close();
  }, []);
  return element;
}

interface Props {
  title: string;
  isDrastic?: boolean;
  actions?: ComponentChildren;
  children: ComponentChildren;
}

export function Dialog({ title, isDrastic = false, actions, children }: Props) {
  return (
    <dialog
      ref={useModal()}
      class={isDrastic ? "dialog drastic" : "dialog"}
      role={isDrastic ? "alertdialog" : undefined}
      aria-label={title}
      onCancel={close}
    >
      <div class="dialog-head">
        {isDrastic && <TriangleAlert />}
        <h2 tabIndex={-1}>{title}</h2>
        <Button icon={X} label="Close" look="bare" onClick={close} />
      </div>
      {isLost.value && (
        <p class="strip warning" role="alert">
          <Unplug /> <strong>Gateway lost. This is not live.</strong>
        </p>
      )}
      <div class="dialog-body">{children}</div>
      <Notices layer="dialog" />
      {actions && (
        <div class="dialog-actions">
          <Button onClick={close}>Cancel</Button>
          {actions}
        </div>
      )}
    </dialog>
  );
}

/** Closes the dialog once its action has worked, unless another has taken its place. */
export async function conclude(what: string, action: () => Promise<string | null>) {
  const asking = dialog.value;
  if ((await attempt(what, action)) && dialog.value === asking) close();
}

interface Question {
  title: string;
  /** What will happen, and to whom. */
  effects: string[];
  verb: string;
  action: () => Promise<string | null>;
}

function Confirm({ verb, action }: Question) {
  return (
    <Button look="danger" bar={useGuard()} onClick={() => conclude(verb.toLowerCase(), action)}>
      {verb}
    </Button>
  );
}

export function askFirst(question: Question) {
  const { title, effects } = question;
  open(
    <Dialog key={title} title={title} isDrastic actions={<Confirm {...question} />}>
      {effects.map((effect) => (
        <p key={effect}>{effect}</p>
      ))}
    </Dialog>,
  );
}
