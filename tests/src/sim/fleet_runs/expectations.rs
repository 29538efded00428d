//! What must be true of each user's alert and disabling, worked out from the order of events alone.

use std::collections::BTreeMap;

/// Stands for vehicles that cannot be named.
const SOME: usize = usize::MAX;

/// The last thing that was done about one subject, unless it may have been lost or crossed.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Deed {
    stands: bool,
    /// Until every vehicle is known to have it, the vehicle at which it was done.
    only_at: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Subject {
    Alert,
    Disabling,
}

/// By subject and user. Where there is no entry, either outcome is right, as long as the vehicles agree.
#[derive(Default)]
pub(super) struct Expectations(BTreeMap<(Subject, String), Option<Deed>>);

impl Expectations {
    /// Nothing that was done earlier, anywhere, may undo this.
    pub(super) fn raised(&mut self, subject: Subject, user: &str, at: usize) {
        let known = self.0.get(&(subject, user.to_owned())).copied();
        let is_also_elsewhere = known.is_some_and(|it| it.is_none_or(|it| it.only_at.is_some_and(|other| other != at)));
        let only_at = Some(if is_also_elsewhere { SOME } else { at });
        self.0.insert((subject, user.to_owned()), Some(Deed { stands: true, only_at }));
    }

    /// It is sure to end only what its vehicle knows of.
    pub(super) fn ended(&mut self, subject: Subject, user: &str, at: usize) {
        self.0.entry((subject, user.to_owned())).and_modify(|deed| {
            *deed = deed
                .filter(|it| it.only_at.is_none_or(|other| other == at))
                .map(|_| Deed { stands: false, only_at: Some(at) });
        });
    }

    /// The vehicle has lost all that it did since its backup.
    pub(super) fn restored(&mut self, at: usize) {
        for deed in self.0.values_mut() {
            *deed = deed.filter(|it| it.only_at.is_none_or(|other| other != at && other != SOME));
            deed.iter_mut().for_each(|it| it.only_at = it.only_at.or(Some(SOME)));
        }
    }

    /// Every vehicle has met every other, and `stands` is what they agree on.
    pub(super) fn check(&mut self, stands: impl Fn(Subject, &str) -> bool) {
        for ((subject, user), deed) in &mut self.0 {
            let stands = stands(*subject, user);
            assert!(deed.is_none_or(|it| it.stands == stands), "{subject:?} of {user}: stands is {stands}");
            *deed = Some(Deed { stands, only_at: None });
        }
    }
}
