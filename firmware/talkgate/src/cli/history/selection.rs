//! Which entries `log` prints.

use std::{
    cell::RefCell,
    collections::{BTreeSet, HashSet},
    time::{Duration, SystemTime},
};

use anyhow::Result;
use clap::error::ErrorKind;
use control::terminal::printable;
use jiff::{Timestamp, tz::TimeZone};
use mcptt::status::{Event, EventKind};
use records::{Gap, Record, RecordFiles, RecordName};
use site::{Directory, NotFound, edit::Kind, identity};

use super::commands;
use crate::{
    listing::Listing,
    times::{self, End, Moment, Reader, Reading},
};

/// How many of the gaps that a filter hides are named.
const GAPS_NAMED: usize = 20;
/// In bytes.
const ABRIDGED_OVER: usize = 200;

#[derive(clap::Args, Default)]
pub(in crate::cli) struct Filters {
    /// Only from this time on, such as 2h, 14:30 or "yesterday 6pm". With a date and seconds and no zone, as in
    /// "2026-12-21 06:00:00", it is in UTC
    #[arg(long, value_name = "TIME")]
    pub(in crate::cli) since: Option<String>,
    /// Only up to this time, or to the end of this day
    #[arg(long, value_name = "TIME")]
    pub(in crate::cli) until: Option<String>,
    /// Show and read every time in this machine's time zone
    #[arg(long)]
    pub(in crate::cli) local: bool,
    /// The same in this zone, such as America/Denver or UTC
    #[arg(long, value_name = "ZONE", value_parser = zone)]
    pub(in crate::cli) zone: Option<TimeZone>,
    /// Only what this user did, and the commands about the user: its name or ID, or NAME@DOMAIN for a neighbour's
    #[arg(long, value_name = "USER")]
    pub(in crate::cli) user: Option<String>,
    /// Only what happened in this group, and the commands about it: its name or ID
    #[arg(long, value_name = "GROUP")]
    pub(in crate::cli) group: Option<String>,
}

impl Filters {
    pub(in crate::cli) fn is_any_given(&self) -> bool {
        [&self.since, &self.until, &self.user, &self.group].iter().any(|it| it.is_some())
    }
}

pub(in crate::cli) fn zone(name: &str) -> Result<TimeZone, &'static str> {
    TimeZone::get(name).map_err(|_| "name it by a city, as in America/Denver or Europe/London, or write UTC")
}

pub(in crate::cli) struct Selection {
    pub(in crate::cli) zone: TimeZone,
    /// Times are to be shown in the zone, since that is how they were asked for.
    pub(in crate::cli) is_local: bool,
    /// In the records' own form.
    since: Option<String>,
    until: Option<String>,
    user: Option<Wanted>,
    group: Option<Wanted>,
    domain: String,
    is_utc_assumed: bool,
    unknown: Vec<NotFound>,
    hidden_gaps: RefCell<BTreeSet<String>>,
}

struct Wanted {
    identity: String,
    /// Each spelling that the record has of the ID.
    spellings: HashSet<String>,
}

impl Wanted {
    fn is_in(&self, command: &str, domain: &str) -> bool {
        commands::ids(command, domain).iter().any(|id| identity(id) == self.identity)
    }
}

fn command_of(event: &Event) -> Option<&str> {
    event.detail.as_deref().filter(|_| event.event == EventKind::Operator)
}

impl Selection {
    pub(in crate::cli) fn of_period(filters: &Filters) -> Result<Self, clap::Error> {
        let refuse = |text: String| clap::Error::raw(ErrorKind::ValueValidation, printable(&text) + "\n");
        let zone = filters.zone.clone().unwrap_or_else(TimeZone::system);
        let reader = Reader { zone, now: Timestamp::now(), is_all_local: filters.local || filters.zone.is_some() };
        let read = |flag: &str, text: &Option<String>, end| {
            let invalid = |text, error| refuse(format!("invalid value '{text}' for '--{flag} <TIME>': {error:#}"));
            text.as_ref().map(|text| reader.read(text, end).map_err(|error| invalid(text, error))).transpose()
        };
        let since = read("since", &filters.since, End::Since)?;
        let until = read("until", &filters.until, End::Until(since))?;
        if let Some((since, until)) = since.zip(until).filter(|(since, until)| since.at > until.at) {
            let [since, until] = [since, until].map(|moment| times::in_zone(moment.at, &reader.zone));
            return Err(refuse(format!("--until is {until}, which is before --since, which is {since}")));
        }
        let is_elsewhere = |moment: &&Moment| !reader.zone.to_offset(moment.at).is_zero();
        let any_is = |reading| since.iter().chain(&until).filter(is_elsewhere).any(|it| it.reading == reading);
        Ok(Self {
            is_local: reader.is_all_local || any_is(Reading::Local),
            is_utc_assumed: any_is(Reading::AssumedUtc),
            since: since.map(|moment| times::stamp(moment.at)),
            until: until.map(|moment| times::stamp(moment.at)),
            zone: reader.zone,
            user: None,
            group: None,
            domain: String::new(),
            unknown: Vec::new(),
            hidden_gaps: RefCell::default(),
        })
    }

    pub(in crate::cli) fn period(&self) -> (Option<SystemTime>, Option<SystemTime>) {
        let time = |stamp: &Option<String>| {
            let millis = stamp.as_ref()?.parse::<Timestamp>().ok()?.as_millisecond();
            Some(SystemTime::UNIX_EPOCH + Duration::from_millis(millis.max(0) as u64))
        };
        (time(&self.since), time(&self.until))
    }

    /// The record may know those whom the site no longer has.
    pub(super) fn find_names(&mut self, filters: &Filters, names: &mut Directory, files: &RecordFiles) -> Result<()> {
        if filters.user.is_none() && filters.group.is_none() {
            return Ok(());
        }
        self.domain = names.domain().to_owned();
        let (mut users, mut groups) = (BTreeSet::new(), BTreeSet::new());
        Listing::<Event>::of(files, &|_| true)?.for_each(|record| {
            // A neighbour's group may be in no other entry.
            if let Some(patch) = command_of(&record.what).filter(|command| command.starts_with("patch ")) {
                groups.extend(commands::ids(patch, &self.domain));
            }
            users.extend(record.what.user);
            groups.extend(record.what.group);
            Ok(())
        })?;
        let mut spellings = |kind, typed: &str, recorded: BTreeSet<String>| {
            for id in &recorded {
                // A name with no agency is one of ours.
                if typed.contains('@') || !names.short(id).contains('@') {
                    names.add(kind, id, None);
                }
            }
            let id = match if kind == Kind::User { names.user(typed) } else { names.group(typed) } {
                Ok(id) => id,
                Err(unknown) if unknown.is_ambiguous => return Err(unknown),
                Err(unknown) => {
                    let id = unknown.id.clone();
                    self.unknown.push(unknown);
                    id
                }
            };
            let spellings = recorded.into_iter().filter(|it| it == typed || identity(it) == identity(&id)).collect();
            Ok(Wanted { identity: identity(&id), spellings })
        };
        let user = filters.user.as_deref().map(|typed| spellings(Kind::User, typed, users)).transpose()?;
        let group = filters.group.as_deref().map(|typed| spellings(Kind::Group, typed, groups)).transpose()?;
        (self.user, self.group) = (user, group);
        Ok(())
    }

    pub(super) fn takes(&self, Record { time, what, gap, .. }: &Record<Event>) -> bool {
        let is_named = |wanted: &Option<Wanted>, id: &Option<String>| {
            wanted.as_ref().is_none_or(|wanted| {
                id.as_ref().is_some_and(|id| wanted.spellings.contains(id))
                    || command_of(what).is_some_and(|command| wanted.is_in(command, &self.domain))
            })
        };
        let is_taken =
            is_named(&self.user, &what.user) && is_named(&self.group, &what.group) && self.overlaps(time, time);
        if !is_taken && gap.as_ref().is_some_and(|gap| self.may_lack_entries_for(gap)) {
            let mut hidden = self.hidden_gaps.borrow_mut();
            hidden.extend(what.detail.clone());
            if hidden.len() > GAPS_NAMED {
                hidden.pop_first();
            }
        }
        is_taken
    }

    /// For the table: a long edit without its changes to others.
    pub(super) fn abridged(&self, mut record: Record<Event>) -> Record<Event> {
        let edit = command_of(&record.what).filter(|command| command.len() > ABRIDGED_OVER);
        let short = edit.zip(self.user.as_ref().or(self.group.as_ref()));
        let short = short.and_then(|(edit, wanted)| commands::excerpt(edit, |part| wanted.is_in(part, &self.domain)));
        record.what.detail = short.or(record.what.detail);
        record
    }

    fn may_lack_entries_for(&self, gap: &Gap) -> bool {
        gap.record == RecordName::Events
            && gap.lost != Some(0)
            && self.overlaps(gap.from.as_deref().unwrap_or(""), &gap.to)
    }

    fn overlaps(&self, from: &str, to: &str) -> bool {
        self.since.as_deref().is_none_or(|since| since <= to) && self.until.as_deref().is_none_or(|until| from <= until)
    }

    /// What keeps the entries that were printed from being all that was asked for.
    pub(in crate::cli) fn warnings(&self, is_for_people: bool) -> Vec<String> {
        const UTC: &str = "a date with a time to the second is in UTC; add --local if you meant local time";
        let advice = self.unknown.iter().map(ToString::to_string).chain(self.is_utc_assumed.then(|| UTC.to_owned()));
        advice.filter(|_| is_for_people).chain(self.hidden_gaps.borrow().iter().cloned()).collect()
    }
}
