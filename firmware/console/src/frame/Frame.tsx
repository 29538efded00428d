// All that surrounds the screens, once a user has signed in.

import { effect } from "@preact/signals";
import { useEffect } from "preact/hooks";
import type { Session } from "../api/types";
import { Notices } from "../parts/Notices";
import { Live } from "../screens/live/Live";
import { MapScreen } from "../screens/MapScreen";
import { TakeOver } from "../screens/Mayday";
import { Messages } from "../screens/Messages";
import { Recordings } from "../screens/Recordings";
import { RollCalls } from "../screens/RollCalls";
import { soundAlarms } from "../sound/alarms";
import { keepAwake } from "../state/awake";
import { watchButton } from "../state/button";
import { isLost } from "../state/live";
import { followMaydays, shownMayday, unanswered } from "../state/maydays";
import { close, dialog } from "../state/overlays";
import { startRadio } from "../state/radio";
import { view } from "../state/view";
import { Navigation } from "./Navigation";
import { Faults, Incidents } from "./Strips";
import { TalkBar } from "./TalkBar";
import { TopBar } from "./TopBar";

const SCREENS = { live: Live, map: MapScreen, messages: Messages, "roll-call": RollCalls, recordings: Recordings };

function showInTitle() {
  const state = unanswered.value.length > 0 ? "MAYDAY – " : isLost.value ? "GATEWAY LOST – " : "";
  document.title = `${state}Talkgate console`;
}

function start(user: string) {
  const stops = [startRadio(user), watchButton(), soundAlarms(), keepAwake(), followMaydays(), effect(showInTitle)];
  return () => {
    stops.forEach((stop) => stop());
    close();
  };
}

function Overlays() {
  return (
    <>
      {shownMayday.value && <TakeOver mayday={shownMayday.value} />}
      {dialog.value}
    </>
  );
}

export function Frame({ session }: { session: Session }) {
  const { user, rights } = session;
  useEffect(() => (rights.watch ? start(user) : undefined), [user, rights.watch]);
  const Screen = rights.watch ? SCREENS[view.value] : Recordings;
  return (
    <>
      <div class="frame">
        <TopBar session={session} />
        <aside class="strips" aria-label="Warnings">
          <Faults />
          <Incidents />
        </aside>
        {rights.watch && <Navigation />}
        <main class={isLost.value ? "stale" : ""}>
          <Screen />
        </main>
        <footer>
          <Notices layer="page" />
          <TalkBar />
        </footer>
      </div>
      <Overlays />
    </>
  );
}
