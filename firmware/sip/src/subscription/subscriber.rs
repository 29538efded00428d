//! RFC 6665 4.1: the subscriber. It follows the first notifier to answer, and refuses other forks.

use std::time::Instant;

use super::{is_fatal, same_event};
use crate::dialog::{Dialog, Usage};
use crate::endpoint::Subject;
use crate::message::syntax;
use crate::table::OnFlow;
use crate::timers::{TRANSACTION_TIMEOUT, Timer, seconds};
use crate::transaction::Sender;
use crate::{Endpoint, Event, Flow, Request, Response, SubscriptionCause, SubscriptionId};

/// Assumed where neither side names a duration.
const DEFAULT_EXPIRES: u32 = 3600;

pub(crate) struct Subscriber {
    pub(crate) dialog: Dialog,
    /// The application has ended it.
    pub(super) over: bool,
    /// Repeated for each refresh.
    subscribe: Request,
    accepted: bool,
    in_flight: bool,
}

impl OnFlow for Subscriber {
    fn flow(&mut self) -> &mut Flow {
        &mut self.dialog.flow
    }
}

impl Endpoint {
    /// Subscribes with a SUBSCRIBE that has Event and Expires, and keeps the subscription refreshed.
    pub fn subscribe(&mut self, now: Instant, flow: Flow, request: Request) -> SubscriptionId {
        let id = SubscriptionId(self.transactions.next_id());
        if self.subscriptions_are_full() {
            let limit = self.transactions.config.max_subscriptions;
            let refusal = self.transactions.refusal(503, &format!("the limit of {limit} subscriptions is reached"));
            self.report_end(id, SubscriptionCause::Refused(refusal));
            return id;
        }
        let (dialog, subscribe) = self.transactions.open_dialog(flow, request);
        self.transactions.send(now, flow, subscribe.clone(), Sender::Subscriber(id));
        self.dialogs.insert(dialog.local_tag().to_owned(), Usage::Subscriber(id));
        self.subscribers.insert(id, Subscriber { dialog, over: false, subscribe, accepted: false, in_flight: true });
        self.settle(now);
        id
    }

    pub(crate) fn resubscribe(&mut self, now: Instant, id: SubscriptionId) {
        let Some(subscriber) = self.subscribers.get_mut(id).filter(|subscriber| !subscriber.in_flight) else { return };
        if subscriber.over {
            subscriber.subscribe.set("Expires", 0);
        }
        subscriber.in_flight = true;
        let request = subscriber.dialog.address(subscriber.subscribe.clone());
        self.transactions.send(now, subscriber.dialog.flow, request, Sender::Subscriber(id));
    }

    pub(super) fn unsubscribe(&mut self, now: Instant, id: SubscriptionId) {
        if let Some(subscriber) = self.subscribers.get_mut(id).filter(|subscriber| !subscriber.over) {
            subscriber.over = true;
            self.resubscribe(now, id);
        }
    }

    pub(crate) fn subscribe_response(&mut self, now: Instant, id: SubscriptionId, response: Response) {
        let Some(subscriber) = self.subscribers.get_mut(id) else { return };
        subscriber.in_flight = false;
        if !response.is_success() {
            if !subscriber.accepted || subscriber.over || is_fatal(&response) {
                return self.drop_subscription(id, SubscriptionCause::Refused(response));
            }
            return self.transactions.timers.set(Timer::Resubscribe(id), now + TRANSACTION_TIMEOUT);
        }
        subscriber.accepted = true;
        if !subscriber.dialog.is_established() {
            subscriber.dialog.establish(&response);
        }
        let asked = subscriber.subscribe.expires().unwrap_or(DEFAULT_EXPIRES);
        if subscriber.over && asked > 0 {
            return self.resubscribe(now, id);
        }
        self.schedule_refresh(now, id, response.expires().unwrap_or(asked).min(asked));
    }

    /// The end comes late by one transaction's time, so that the notifier's last NOTIFY still finds the dialog.
    fn schedule_refresh(&mut self, now: Instant, id: SubscriptionId, expires: u32) {
        let (timers, left) = (&mut self.transactions.timers, seconds(expires));
        timers.set(Timer::SubscriptionEnd(id), now + left + TRANSACTION_TIMEOUT);
        match expires {
            0 => timers.stop(Timer::Resubscribe(id)),
            _ => timers.set(Timer::Resubscribe(id), now + left / 2),
        }
    }

    /// 4.1.3.
    pub(crate) fn receive_notify(&mut self, now: Instant, id: SubscriptionId, flow: Flow, request: Request) {
        let Some(subscriber) = self.subscribers.get_mut(id) else { return };
        if !same_event(subscriber.subscribe.header("Event").unwrap_or_default(), &request) {
            return self.transactions.refuse(flow, &request, 481, "no such subscription exists");
        }
        if subscriber.dialog.is_established() {
            subscriber.dialog.retarget(&request);
        } else {
            subscriber.dialog.establish_by_request(&request);
        }
        self.transactions.answer(now, flow, &request, Response::new(200));
        let state = request.header("Subscription-State").unwrap_or_default();
        let terminated = request.has_token("Subscription-State", "terminated");
        let reason = syntax::param(state, "reason").map(str::to_owned);
        let left = syntax::param(state, "expires").and_then(syntax::number);
        if !subscriber.over {
            self.events.push(Subject::Subscription(id), Event::Notified { subscription: id, request });
        }
        let refresh = self.transactions.timers.deadline(Timer::Resubscribe(id));
        if terminated {
            self.drop_subscription(id, SubscriptionCause::Terminated(reason));
        } else if let Some(left) = left.filter(|&left| refresh.is_some_and(|at| now + seconds(left) / 2 < at)) {
            self.schedule_refresh(now, id, left);
        }
    }
}
