//! RFC 6665: subscriptions, and what their two roles share.

mod notifier;
mod subscriber;

use std::time::Instant;

pub(crate) use notifier::Notifier;
pub use notifier::SavedSubscription;
pub(crate) use subscriber::Subscriber;

use crate::endpoint::Subject;
use crate::message::syntax;
use crate::timers::Timer;
use crate::{Endpoint, Event, Request, Response, SubscriptionCause, SubscriptionId};

/// 8.2.1: whether a request names the same package and `id` as the Event value `ours`.
fn same_event(ours: &str, request: &Request) -> bool {
    let key = |event| (syntax::without_params(event), syntax::param(event, "id"));
    request.header("Event").is_some_and(|theirs| key(theirs) == key(ours))
}

/// 4.1.2.2 and 4.2.2: the failures after which the peer has no subscription.
fn is_fatal(response: &Response) -> bool {
    matches!(response.status(), 404 | 405 | 408 | 410 | 416 | 480..=485 | 489 | 501 | 604)
}

impl Endpoint {
    /// Ends a subscription. A notifier sends a last NOTIFY with `reason` (4.1.3: `noresource`, `rejected`,
    /// `deactivated` and so on); a subscriber unsubscribes. No event for it follows.
    pub fn end_subscription(&mut self, now: Instant, subscription: SubscriptionId, reason: &str) {
        self.events.suppress(Subject::Subscription(subscription));
        self.terminate(now, subscription, reason, None);
        self.unsubscribe(now, subscription);
        self.settle(now);
    }

    fn subscriptions_are_full(&self) -> bool {
        self.counts().subscriptions >= self.transactions.config.max_subscriptions
    }

    pub(crate) fn subscription_expires(&mut self, now: Instant, id: SubscriptionId) {
        if self.notifiers.get(id).is_some() {
            self.terminate(now, id, "timeout", Some(SubscriptionCause::Expired));
        } else {
            self.drop_subscription(id, SubscriptionCause::Expired);
        }
    }

    /// Forgets a subscription, and tells the application unless it knows.
    pub(crate) fn drop_subscription(&mut self, id: SubscriptionId, cause: SubscriptionCause) {
        let notifier = self.notifiers.remove(id).map(|notifier| (notifier.dialog, notifier.over));
        let subscriber = || self.subscribers.remove(id).map(|subscriber| (subscriber.dialog, subscriber.over));
        let Some((dialog, over)) = notifier.or_else(subscriber) else { return };
        self.dialogs.remove(dialog.local_tag());
        for timer in [Timer::FirstNotify(id), Timer::SubscriptionEnd(id), Timer::Resubscribe(id)] {
            self.transactions.timers.stop(timer);
        }
        if !over {
            self.report_end(id, cause);
        }
    }

    fn report_end(&mut self, id: SubscriptionId, cause: SubscriptionCause) {
        self.events.push(Subject::Subscription(id), Event::SubscriptionEnded { subscription: id, cause });
    }
}
