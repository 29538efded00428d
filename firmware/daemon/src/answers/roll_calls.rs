//! Roll calls: the operator's orders, who has answered, and what `why` says of them.

use control::terminal::word;
use control::{Error, ErrorCode};
use mcptt::roll_call::{Action, Order, RollCall};

use super::Responder;
use crate::requests::{Answer, Turns};

impl Responder<'_> {
    /// One that changes anything is answered once it is stored.
    pub(super) fn order_roll_call(&mut self, mut order: Order) -> Result<Answer, Error> {
        let verb = if order.action == Action::Start { String::new() } else { format!("--{} ", word(&order.action)) };
        let action = format!("roll-call {verb}{}", order.group);
        order.group = self.full_id(&order.group);
        let receipt = self.core.order_roll_call(self.now, &order).map_err(|why| ErrorCode::NoRollCall.because(why))?;
        if !receipt.changed {
            return Ok(Answer::of(receipt));
        }
        let answer = self.on_record(action, receipt);
        Ok(self.once_stored(answer, Vec::new()))
    }

    pub(super) fn findings_of_roll_calls(&self, user: &str) -> impl Iterator<Item = String> + use<> {
        let groups = self.core.roll_calls_awaiting(self.now, user).into_iter();
        groups.map(|group| format!("the user has not answered the roll call of {group}"))
    }
}

pub(super) fn answers(turns: &Turns, id: &str) -> Result<Answer, Error> {
    let slice_after = |after: Option<String>| {
        let own = id.to_owned();
        let slice = turns.take(move |it| it.core.roll_call(it.now, &own, after.as_deref()))?;
        slice.ok_or_else(|| ErrorCode::NoRollCall.because(format!("the roll call {id} is not kept")))
    };
    RollCall::gather(slice_after).map(Answer::of)
}
