//! Whole lists, which another thread reads from the core a slice at a time. Each entry is of one moment, but the list
//! is not. No entry comes twice, since positions outlast a reload.

use std::sync::Arc;

use control::Error;
use mcptt::status::{Call, Group, User};
use serde::Serialize;

use super::Responder;
use crate::requests::{Answer, Turns};

/// A slice ends once its entries hold about this many strings.
const SLICE: usize = 1000;

/// An entry of a list.
pub(super) trait Entry: Send + 'static {
    /// About how many strings it holds, which is what it costs to build.
    fn strings(&self) -> usize;
}

impl Entry for User {
    fn strings(&self) -> usize {
        let elsewhere: usize = self.elsewhere.iter().map(|it| 1 + it.affiliations.len() + it.aliases.len()).sum();
        2 + elsewhere
            + self.aliases.len()
            + self.clients.iter().map(|client| 6 + client.affiliations.len()).sum::<usize>()
    }
}

impl Entry for Group {
    fn strings(&self) -> usize {
        2 + self.members.len() + self.affiliated.len() + self.alerts.len()
    }
}

impl Entry for Call {
    fn strings(&self) -> usize {
        4 + self.participants.len() + self.invited.len() + self.queue.len()
    }
}

/// Some entries, and the position to go on from unless they were the last.
type Slice<T> = (Vec<T>, Option<usize>);

/// `entries` come with their positions.
fn slice<T: Entry>(entries: impl Iterator<Item = (usize, T)>) -> Slice<T> {
    let (mut taken, mut strings) = (Vec::new(), 0);
    for (position, entry) in entries {
        strings += entry.strings();
        taken.push(entry);
        if strings >= SLICE {
            return (taken, Some(position + 1));
        }
    }
    (taken, None)
}

/// Runs `read` in a turn for each slice, from position 0 on, and gives each entry to `take` on this thread.
pub(crate) fn for_each<T: Send + 'static>(
    turns: &Turns,
    read: impl Fn(&mut Responder, usize) -> Slice<T> + Clone + Send + 'static,
    mut take: impl FnMut(T),
) -> Result<(), Error> {
    let mut next = Some(0);
    while let Some(start) = next {
        let read = read.clone();
        let (entries, rest) = turns.take(move |responder| read(responder, start))?;
        entries.into_iter().for_each(&mut take);
        next = rest;
    }
    Ok(())
}

pub(super) fn users(turns: &Turns) -> Result<Answer, Error> {
    encoded(turns, |it, start| slice(it.core.users_from(it.now, start)))
}

pub(super) fn groups(turns: &Turns) -> Result<Answer, Error> {
    encoded(turns, |it, start| slice(it.core.groups_from(start)))
}

/// Those that run from the first slice to their own.
pub(crate) fn calls(turns: &Turns) -> Result<Vec<Call>, Error> {
    let (keys, mut calls) = (Arc::new(turns.take(|it| it.core.call_keys())?), Vec::new());
    let read = move |it: &mut Responder, start| {
        slice((start..keys.len()).filter_map(|at| Some((at, it.core.call(it.now, keys[at])?))))
    };
    for_each(turns, read, |call| calls.push(call)).map(|()| calls)
}

/// Each slice is encoded and freed before the next is built, so the loop uses the same memory again.
fn encoded<T: Entry + Serialize>(turns: &Turns, read: fn(&mut Responder, usize) -> Slice<T>) -> Result<Answer, Error> {
    let (mut json, mut outcome) = (b"[".to_vec(), Ok(()));
    for_each(turns, read, |entry| {
        json.extend((json.len() > 1).then_some(b','));
        if let Err(error) = serde_json::to_writer(&mut json, &entry) {
            outcome = Err(error);
        }
    })?;
    json.push(b']');
    Ok(Answer::Value(Box::new(|| outcome.map(|()| json))))
}
