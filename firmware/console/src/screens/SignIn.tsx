import { useSignal } from "@preact/signals";
import { AudioLines, TriangleAlert } from "lucide-preact";
import type { ComponentChildren } from "preact";
import { useEffect } from "preact/hooks";
import { causeOf } from "../api/client";
import { ThemeButton } from "../frame/TopBar";
import { soundLoss } from "../sound/alarms";
import { keepAwake } from "../state/awake";
import { signIn, signedOutBecause, wasCutOff } from "../state/session";
import { sentence } from "../state/words";

/** It is as deaf as a console that has lost the gateway, and says so as loudly. */
function CutOff() {
  useEffect(() => {
    const stops = [soundLoss(), keepAwake()];
    document.title = "SIGNED OUT – Talkgate console";
    return () => stops.forEach((stop) => stop());
  }, []);
  return (
    <div class="lost">
      <p role="alert">
        <strong>Signed out</strong> You hear nothing, and no mayday will show. Use a radio, or sign in again.
      </p>
    </div>
  );
}

function Entrance({ fault, children }: { fault: string | null; children: ComponentChildren }) {
  return (
    <main class="entrance">
      <div class="entrance-card">
        <div class="entrance-head chrome">
          <AudioLines class="logo" />
          <div class="lines">
            <h1>Talkgate</h1>
            <span class="minor">Command console at {location.hostname}</span>
          </div>
          <ThemeButton />
        </div>
        {wasCutOff.value && <CutOff />}
        {fault !== null && (
          <p class="strip warning" role="alert">
            <TriangleAlert /> <strong>{fault}</strong>
          </p>
        )}
        {children}
      </div>
    </main>
  );
}

export function Starting() {
  return (
    <Entrance fault={signedOutBecause.value}>
      <p class="form">Connecting to the gateway…</p>
    </Entrance>
  );
}

export function SignIn() {
  const [user, password, isBusy] = [useSignal(""), useSignal(""), useSignal(false)];

  async function submit(event: Event) {
    event.preventDefault();
    if (isBusy.value) return;
    isBusy.value = true;
    signedOutBecause.value = null;
    try {
      await signIn(user.value.trim(), password.value);
    } catch (error) {
      signedOutBecause.value = sentence(causeOf(error));
      isBusy.value = false;
    }
  }

  return (
    <Entrance fault={signedOutBecause.value}>
      <form class="form" onSubmit={(event) => void submit(event)}>
        <label class="field">
          User
          <input
            name="user"
            autocomplete="username"
            autocapitalize="none"
            spellcheck={false}
            required
            onInput={(event) => (user.value = event.currentTarget.value)}
          />
        </label>
        <label class="field">
          Password
          <input
            name="password"
            type="password"
            autocomplete="current-password"
            required
            onInput={(event) => (password.value = event.currentTarget.value)}
          />
        </label>
        <button class="button primary large" aria-disabled={isBusy.value}>
          {isBusy.value ? "Signing in…" : "Sign in"}
        </button>
        <p class="minor">Use the same user and password as on your handset.</p>
      </form>
    </Entrance>
  );
}
