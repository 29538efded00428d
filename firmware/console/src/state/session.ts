// Who is signed in, and what they may do.

import { computed, signal } from "@preact/signals";
import { causeOf, get, isRefusal, post, request } from "../api/client";
import { follow } from "../api/stream";
import type { Session } from "../api/types";
import { apply, contact, isLost } from "./live";
import { sentence } from "./words";

/** Undefined until the gateway has said. */
export const session = signal<Session | null | undefined>(undefined);
export const me = computed(() => session.value?.user ?? null);
/** Why the sign-in form is shown, if the user did not ask for it. */
export const signedOutBecause = signal<string | null>(null);

/** The sign-in was ended by someone else, and its user may still rely on this screen. */
export const wasCutOff = signal(false);

export const mayDispatch = computed(() => session.value?.rights.dispatch ?? false);

/** Why the user cannot act now, or null. */
export const barToActing = computed(() => {
  if (!mayDispatch.value) return "You may only watch. This takes the right console-dispatch.";
  return isLost.value ? "The gateway is lost." : null;
});

export const barToRecordings = computed(() =>
  session.value?.rights.recordings ? null : "Hearing recordings takes the right console-recordings.",
);

/** Why what is said now cannot be replayed, or null. */
export const barToReplay = computed(() =>
  session.value?.recording ? barToRecordings.value : "Recording is off on this gateway.",
);

let stopFollowing: (() => void) | undefined;

let isLeaving = false;

function end(cause: string | null) {
  stopFollowing?.();
  signedOutBecause.value = cause;
  wasCutOff.value = cause !== null && !isLeaving;
  session.value = null;
}

/** An event stream cannot tell a lost gateway from a lost sign-in, and a restart may have changed the settings. */
async function check() {
  try {
    const answer = await get<Session>("session");
    if (me.value === answer.user) session.value = answer;
  } catch (error) {
    if (isRefusal(error, "signed-out") && session.value) end("Your sign-in has ended.");
  }
}

function begin(answer: Session) {
  // Nothing is left of an earlier sign-in.
  apply({ now: answer.now }, true);
  contact.value = "connecting";
  session.value = answer;
  if (!answer.rights.watch) return;
  stopFollowing = follow({
    update(update, isWhole) {
      if (isLost.value) void check();
      apply(update, isWhole);
    },
    lost() {
      contact.value = "lost";
      void check();
    },
    ended: (cause) => end(sentence(cause)),
  });
}

export async function resume() {
  try {
    begin(await get<Session>("session"));
  } catch (error) {
    if (isRefusal(error, "signed-out")) {
      end(null);
      return;
    }
    signedOutBecause.value = sentence(causeOf(error));
    setTimeout(() => void resume(), 1000);
  }
}

export async function signIn(user: string, password: string) {
  begin(await post<Session>("session", { user, password }));
}

/** Loads the page anew, so that nothing of this user's is left for the next. */
export async function signOut(): Promise<null> {
  isLeaving = true;
  await request("session", { method: "DELETE" }).finally(() => (isLeaving = false));
  end(null);
  location.replace("/");
  return null;
}
