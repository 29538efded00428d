//! What a console's handset does about the client's orders, and what it tells the client. It has no socket and no clock.

use std::{sync::Arc, time::Instant};

use anyhow::{Result, bail};
use audio::{Codec, Mode};
use handset::{Call, CallId, Event, Handset, KeyEvent, Procedure};
use mcptt::ConsoleGroup;
use tokio::sync::watch;

use super::{
    button::Button,
    calls::{Calls, Decoders, kind_of, urgency_of},
    causes,
    groups::Groups,
    messages::{CallKind, CallState, News, Order, PressState, Samples, State, write_sound},
    outbox::Outbox,
};

const TOO_MANY_CALLS: &str = "the console is in too many calls";
const NO_SUCH_CALL: &str = "there is no such call";

pub(super) struct Station {
    pub(super) handset: Handset,
    /// A group whose key it holds even while it listens to nothing.
    pub(super) standby_key: Option<String>,
    codec: Codec,
    user: String,
    may_talk: bool,
    outbox: Arc<Outbox>,
    groups: Groups,
    calls: Calls,
    decoders: Decoders,
    button: Option<Button>,
    /// What the client was last told.
    told: Option<State>,
    /// Something other than sound has come since.
    has_news: bool,
}

impl Station {
    pub(super) fn new(
        handset: Handset,
        codec: Codec,
        user: &str,
        may_talk: bool,
        outbox: Arc<Outbox>,
        question: watch::Sender<Vec<String>>,
    ) -> Self {
        Self {
            handset,
            standby_key: None,
            codec,
            user: user.to_owned(),
            may_talk,
            outbox,
            groups: Groups::new(question),
            calls: Calls::default(),
            decoders: Decoders::default(),
            button: None,
            told: None,
            has_news: true,
        }
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        self.handset.next_deadline().into_iter().chain(self.button.as_ref().and_then(Button::next_deadline)).min()
    }

    pub(super) fn take_sound(&mut self, now: Instant, samples: Box<Samples>) {
        if let Some(button) = &mut self.button {
            button.take_sound(now, samples);
        }
    }

    pub(super) fn take_standings(&mut self, now: Instant, standings: Vec<(String, ConsoleGroup)>) {
        self.groups.take_standings(now, standings);
        self.has_news = true;
    }

    /// The socket has checked the user's right to it.
    pub(super) fn obey(&mut self, now: Instant, order: Order) {
        let request = Some(order.name());
        self.has_news = true;
        if let Err(error) = self.try_to_obey(now, order) {
            self.outbox.tell(&News::Error { request, error: &error.to_string() });
        }
    }

    fn try_to_obey(&mut self, now: Instant, order: Order) -> Result<()> {
        match order {
            Order::Listen { groups } => self.groups.choose(now, groups),
            Order::Press { group, call } => self.press(now, group, call.map(CallId))?,
            Order::Release => {
                self.button.take_if(|button| button.has_failed());
                self.button.iter_mut().filter(|button| !button.is_up()).for_each(|button| button.set_up(now, true));
            }
            Order::Call { users, adhoc } => {
                let (kind, call) = match (&users[..], adhoc) {
                    ([user], false) => (CallKind::Private, Call::private(user)),
                    _ => (CallKind::Adhoc, Call::adhoc(&users.iter().map(String::as_str).collect::<Vec<_>>())),
                };
                let Some(id) = self.handset.add_call(now, call) else { bail!(TOO_MANY_CALLS) };
                self.calls.add(id, kind, None, users);
            }
            Order::Answer { call } => match self.handset.on(CallId(call)) {
                Some(handset) => handset.answer(now),
                None => bail!(NO_SUCH_CALL),
            },
            Order::HangUp { call } => self.hang_up(now, CallId(call))?,
        }
        Ok(())
    }

    fn hang_up(&mut self, now: Instant, id: CallId) -> Result<()> {
        match self.calls.get(id) {
            None => bail!(NO_SUCH_CALL),
            // It would not be invited back, and the group would seem to be heard.
            Some(call) if call.kind == CallKind::Group => bail!("a group's call is left by not listening to the group"),
            Some(_) => self.handset.on(id).into_iter().for_each(|handset| handset.hang_up(now)),
        }
        self.calls.remove(id);
        self.fail_press_in(now, id, "the call has ended");
        Ok(())
    }

    fn press(&mut self, now: Instant, group: Option<String>, call: Option<CallId>) -> Result<()> {
        let is_same = |it: &&mut Button| if group.is_some() { it.shown.group == group } else { it.call() == call };
        if let Some(button) = self.button.as_mut().filter(is_same).filter(|it| !it.has_failed()) {
            button.set_up(now, false);
            return Ok(());
        }
        self.button.take().iter_mut().for_each(|old| old.let_go(now, &mut self.handset));
        let group = group.or_else(|| self.calls.get(call?)?.group.clone());
        self.button = Some(Button::new(now, group, self.codec.encoder(Mode::Common)?));
        call.into_iter().for_each(|call| self.ask_for_floor(now, call));
        Ok(())
    }

    fn ask_for_floor(&mut self, now: Instant, call: CallId) {
        let Some(button) = &mut self.button else { return };
        button.shown.call = Some(call.0);
        let state = self.calls.get(call).filter(|it| it.kind != CallKind::Group).map(|it| it.state);
        match self.handset.on(call) {
            None => button.fail(now, &mut self.handset, NO_SUCH_CALL),
            Some(_) if state.is_some_and(|state| state != CallState::Connected) => {
                button.fail(now, &mut self.handset, "the call has not been answered");
            }
            // A private call may have no floor control.
            Some(handset) if handset.in_call() && handset.streams().is_none() => button.granted(),
            Some(handset) => handset.press(now),
        }
    }

    /// A press on a group finds its call, or starts one.
    fn find_call_for_press(&mut self, now: Instant) {
        let Some(button) = self.button.as_mut().filter(|it| it.call().is_none() && !it.has_failed()) else { return };
        let (group, call) =
            match self.groups.to_call(now, &self.handset, button.shown.group.as_deref().unwrap_or_default()) {
                Ok(Some(group)) => group,
                Ok(None) => return,
                Err(cause) => return button.fail(now, &mut self.handset, cause),
            };
        if let Some(call) = self.calls.of_group(group) {
            return self.ask_for_floor(now, call);
        }
        match self.handset.add_call(now, call.talking()) {
            Some(id) => {
                button.shown.call = Some(self.calls.add(id, CallKind::Group, Some(group.to_owned()), vec![]).id)
            }
            None => button.fail(now, &mut self.handset, TOO_MANY_CALLS),
        }
    }

    fn fail_press_in(&mut self, now: Instant, call: CallId, cause: &str) {
        if let Some(button) = self.button.as_mut().filter(|it| it.call() == Some(call) && !it.has_failed()) {
            button.fail(now, &mut self.handset, cause);
        }
    }

    /// Acts on all that the last input has brought about. An error ends the console.
    pub(super) fn settle(&mut self, now: Instant) -> Result<()> {
        loop {
            self.take_key_events();
            if self.has_news {
                self.follow_groups(now);
                self.find_call_for_press(now);
            }
            self.advance_press(now)?;
            let Some(first) = self.handset.poll_call_event() else { break };
            self.take_event(now, first)?;
            while let Some(event) = self.handset.poll_call_event() {
                self.take_event(now, event)?;
            }
        }
        self.tell_state(now);
        self.has_news = false;
        Ok(())
    }

    fn take_key_events(&mut self) {
        while let Some(event) = self.handset.poll_key_event() {
            self.has_news = true;
            if let KeyEvent::Fault(fault) = event {
                let error = format!("the console cannot {}: {}", fault.cannot, fault.cause);
                self.outbox.tell(&News::Error { request: None, error: &error });
            }
        }
    }

    fn follow_groups(&mut self, now: Instant) {
        // With the key of a plain group it would take that group's voice to be encrypted.
        let mut keyed: Vec<_> = self.groups.open().filter(|it| it.needs_key).map(|it| it.id.clone()).collect();
        keyed.extend(self.standby_key.clone());
        keyed.extend(self.calls.key_groups(&self.handset));
        keyed.sort();
        keyed.dedup();
        self.handset.follow_keys(now, &keyed);
        self.groups.affiliate(now, &mut self.handset);
        for group in self.groups.chats_to_join(now, &self.calls) {
            if let Some(id) = self.handset.add_call(now, Call::chat(&group)) {
                self.calls.add(id, CallKind::Group, Some(group), Vec::new());
            }
        }
    }

    fn advance_press(&mut self, now: Instant) -> Result<()> {
        let Some(button) = &mut self.button else { return Ok(()) };
        let before = button.shown.state;
        button.advance(now, &mut self.handset)?;
        self.has_news |= button.shown.state != before;
        if let Some(mut button) = self.button.take_if(|it| it.is_over()) {
            button.let_go(now, &mut self.handset);
            self.has_news = true;
            // The state shows no press by now, and its user must know that the words were not heard.
            button.shown.cause.inspect(|error| self.outbox.tell(&News::Error { request: Some("press"), error }));
        }
        Ok(())
    }

    fn take_event(&mut self, now: Instant, (id, event): (CallId, Event)) -> Result<()> {
        match event {
            Event::Voice(voice) => {
                self.tell_state(now);
                let play = |samples: &Samples| self.outbox.play(now, write_sound(id.0, voice.ssrc, samples));
                return self.decoders.decode(&self.codec, id, &voice, play);
            }
            Event::Spoken => {
                self.button.iter_mut().for_each(Button::spoken);
                return Ok(());
            }
            Event::Failed(Procedure::Registration | Procedure::Authorisation, refusal) => {
                bail!("the console cannot sign on: {}", causes::of_refusal(&refusal))
            }
            Event::Affiliated(_) => self.groups.check_again(),
            Event::Incoming { group, caller, urgency, ringing } => {
                let (session, own_group) = self.handset.details_of(id).map(|it| (it.kind, it.own_group)).unzip();
                let kind = kind_of(session.flatten(), group.is_some());
                let (group, users) = match kind {
                    CallKind::Group => (own_group.flatten().or(group), Vec::new()),
                    _ => (None, caller.into_iter().collect()),
                };
                let call = self.calls.add(id, kind, group, users);
                (call.state, call.urgency) = (CallState::Ringing, urgency_of(urgency));
                // A group is heard even if its caller asks for a manual answer.
                if ringing && kind != CallKind::Private {
                    self.handset.on(id).into_iter().for_each(|handset| handset.answer(now));
                }
            }
            Event::Connected => self.calls.get(id).into_iter().for_each(|call| call.state = CallState::Connected),
            Event::UrgencyChanged(new) => self.calls.get(id).into_iter().for_each(|it| it.urgency = urgency_of(new)),
            Event::CallEnded => self.call_ended(now, id, None),
            Event::Failed(Procedure::Call, refusal) => {
                let group = self.calls.get(id).and_then(|call| call.group.clone());
                let may_call_again = group.is_some_and(|group| self.groups.call_refused(&group, &refusal));
                self.call_ended(now, id, (!may_call_again).then(|| causes::of_refusal(&refusal)));
            }
            event => self.take_floor_event(now, id, event),
        }
        self.has_news = true;
        Ok(())
    }

    fn call_ended(&mut self, now: Instant, id: CallId, refusal: Option<String>) {
        let Some(call) = self.calls.remove(id) else { return };
        let usual =
            if call.state == CallState::Ringing { "the call has stopped ringing" } else { "the call has ended" };
        let cause = refusal.as_deref().unwrap_or(usual);
        if call.kind != CallKind::Group {
            self.outbox.tell(&News::Ended { call: id.0, kind: call.kind, cause });
        } else if let Some(button) = self.button.as_mut().filter(|it| it.call() == Some(id) && refusal.is_none())
            && button.shown.state == PressState::Requesting
            && !std::mem::replace(&mut button.has_called_again, true)
        {
            button.shown.call = None;
        }
        self.fail_press_in(now, id, cause);
    }

    fn take_floor_event(&mut self, now: Instant, id: CallId, event: Event) {
        let talker = match &event {
            Event::Granted { .. } => Some(Some(self.user.clone())),
            Event::Taken { talker } => Some(Some(talker.clone().unwrap_or_default())),
            Event::Idle => Some(None),
            _ => None,
        };
        if let Some((call, talker)) = self.calls.get(id).zip(talker) {
            call.talker = talker;
            self.decoders.forget_order(id);
        }
        let Some(button) = self.button.as_mut().filter(|it| it.call() == Some(id) && !it.has_failed()) else { return };
        let cause = match event {
            Event::Granted { .. } => return button.granted(),
            Event::Queued { position } => return button.queued(position),
            Event::Denied { cause, .. } => causes::of_denial(cause),
            Event::Revoked { cause } => causes::of_revocation(cause),
            Event::Unqueued => "the press was taken out of the queue",
            Event::Idle if button.shown.state == PressState::Queued => "the press was taken out of the queue",
            Event::FloorTimedOut => "the press got no answer",
            _ => return,
        };
        button.fail(now, &mut self.handset, cause);
    }

    fn tell_state(&mut self, now: Instant) {
        if !self.has_news {
            return;
        }
        let state = State {
            user: self.user.clone(),
            may_talk: self.may_talk,
            groups: self.groups.describe(now, &self.handset, &self.calls),
            calls: self.calls.describe(now, &self.handset),
            press: self.button.as_ref().filter(|it| !it.is_up()).map(|it| it.shown.clone()),
        };
        if self.told.as_ref() != Some(&state) {
            self.outbox.tell(&News::State(&state));
            self.told = Some(state);
        }
    }
}
