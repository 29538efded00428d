// The drastic actions that need nothing but a yes.

import { post } from "../api/client";
import type { Patch } from "../api/types";
import { askFirst } from "../parts/Dialog";
import { callsByGroup, listenersOf, live } from "../state/live";
import { maydaysByUser } from "../state/maydays";
import { count, nameOf, namesOf, people } from "../state/words";

export function whoIsIn(groups: readonly string[]): string {
  const users = listenersOf(groups);
  return users.length > 0
    ? `This affects ${people(users.length)}: ${namesOf(users)}.`
    : "Nobody has joined at present.";
}

function ifCallingForHelp(users: readonly string[]): string[] {
  return users.filter((user) => maydaysByUser.value.has(user)).map((user) => `${nameOf(user)} IS CALLING FOR HELP.`);
}

/** It names the talker and not the group, where someone else may be talking by the time of the answer. */
export function askToCut(user: string) {
  askFirst({
    title: `Cut off ${nameOf(user)}?`,
    effects: [...ifCallingForHelp([user]), `${nameOf(user)} loses the floor at once, and others can talk.`],
    verb: "Cut off",
    async action() {
      const { calls } = await post<{ calls: number }>("revoke", { name: user });
      return calls > 0 ? `${nameOf(user)} is cut off.` : `${nameOf(user)} was not talking at this vehicle.`;
    },
  });
}

export function askToEndCall(group: string) {
  askFirst({
    title: `End the call on ${nameOf(group)}?`,
    effects: [
      ...ifCallingForHelp(callsByGroup.value.get(group)?.participants ?? []),
      "Everyone is dropped from it. The next press starts a new call.",
      whoIsIn([group]),
    ],
    verb: "End the call",
    action: async () => `${count((await post<{ calls: number }>("hang-up", { name: group })).calls, "call")} ended.`,
  });
}

export function askToShutOut(user: string) {
  askFirst({
    title: `Shut out ${nameOf(user)}?`,
    effects: [
      ...ifCallingForHelp([user]),
      `Every radio and console of ${nameOf(user)} is signed off. They cannot hear, talk or call for help until they are let in again.`,
    ],
    verb: "Shut out",
    action: () => post("shut-out", { user }).then(() => `${nameOf(user)} is shut out.`),
  });
}

export function askToReadmit(user: string) {
  askFirst({
    title: `Let ${nameOf(user)} in again?`,
    effects: [
      "A radio that is still lost has the password, and could sign on too. To prevent that, first run “talkgate lost” on the gateway.",
    ],
    verb: "Let in",
    action: () => post("readmit", { user }).then(() => `${nameOf(user)} may sign on again.`),
  });
}

export function askToUnpatch({ id, groups }: Patch) {
  askFirst({
    title: `Unpatch ${nameOf(id)}?`,
    effects: [`${namesOf(groups)} will no longer hear each other.`, whoIsIn(groups)],
    verb: "Unpatch",
    action: () => post("unpatch", { name: id }).then(() => `${namesOf(groups)} are apart again.`),
  });
}

export function askToClear(name: string) {
  const callers = [...live.alerts.value.values()].filter(({ group }) => group === name).map(({ user }) => user);
  askFirst({
    title: `Give the all-clear for ${nameOf(name)}?`,
    effects: [
      `This cancels the emergency of ${namesOf([...new Set([name, ...callers])])}, and tells the handsets.`,
      "Do it only when you know that they are safe.",
    ],
    verb: "Give the all-clear",
    action: () => post("clear", { name }).then(() => `The all-clear is given for ${nameOf(name)}.`),
  });
}
