//! Which entries `log` prints.

use std::{
    cell::RefCell,
    collections::{BTreeSet, HashSet},
};

use anyhow::Result;
use clap::error::ErrorKind;
use control::terminal::printable;
use jiff::{Timestamp, tz::TimeZone};
use mcptt::status::Event;
use records::{Gap, Record, RecordFiles, RecordName};
use site::{Directory, NotFound, edit::Kind, identity};

use crate::{
    listing::Listing,
    times::{self, End, Moment, Reader, Reading},
};

/// How many of the gaps that a filter hides are named.
const GAPS_NAMED: usize = 20;

#[derive(clap::Args)]
pub(in crate::cli) struct Filters {
    /// Only from this time on, such as 2h, 14:30 or "yesterday 6pm". With a date and seconds and no zone, as in
    /// "2026-12-21 06:00:00", it is in UTC
    #[arg(long, value_name = "TIME")]
    since: Option<String>,
    /// Only up to this time, or to the end of this day
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
    /// Show and read every time in this machine's time zone
    #[arg(long)]
    local: bool,
    /// The same in this zone, such as America/Denver or UTC
    #[arg(long, value_name = "ZONE", value_parser = zone)]
    zone: Option<TimeZone>,
    /// Only what this user did: its name or ID, or NAME@DOMAIN for a neighbour's
    #[arg(long, value_name = "USER")]
    user: Option<String>,
    /// Only what happened in this group: its name or ID
    #[arg(long, value_name = "GROUP")]
    group: Option<String>,
}

fn zone(name: &str) -> Result<TimeZone, &'static str> {
    TimeZone::get(name).map_err(|_| "name it by a city, as in America/Denver or Europe/London, or write UTC")
}

pub(super) struct Selection {
    pub(super) zone: TimeZone,
    /// Times are to be shown in the zone, since that is how they were asked for.
    pub(super) is_local: bool,
    /// In the records' own form.
    since: Option<String>,
    until: Option<String>,
    /// Each spelling that the record has of the ID.
    user: Option<HashSet<String>>,
    group: Option<HashSet<String>>,
    is_utc_assumed: bool,
    unknown: Vec<NotFound>,
    hidden_gaps: RefCell<BTreeSet<String>>,
}

impl Selection {
    pub(super) fn of_period(filters: &Filters) -> Result<Self, clap::Error> {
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
            unknown: Vec::new(),
            hidden_gaps: RefCell::default(),
        })
    }

    /// The record may know those whom the site no longer has.
    pub(super) fn find_names(&mut self, filters: &Filters, names: &mut Directory, files: &RecordFiles) -> Result<()> {
        if filters.user.is_none() && filters.group.is_none() {
            return Ok(());
        }
        let (mut users, mut groups) = (BTreeSet::new(), BTreeSet::new());
        Listing::<Event>::of(files, &|_| true)?.for_each(|record| {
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
                    self.unknown.extend(Some(unknown).filter(NotFound::has_candidates));
                    id
                }
            };
            Ok(recorded.into_iter().filter(|it| it == typed || identity(it) == identity(&id)).collect())
        };
        let user = filters.user.as_deref().map(|typed| spellings(Kind::User, typed, users)).transpose()?;
        let group = filters.group.as_deref().map(|typed| spellings(Kind::Group, typed, groups)).transpose()?;
        (self.user, self.group) = (user, group);
        Ok(())
    }

    pub(super) fn takes(&self, Record { time, what, gap, .. }: &Record<Event>) -> bool {
        let is_named = |wanted: &Option<HashSet<_>>, id: &Option<String>| {
            wanted.as_ref().is_none_or(|wanted| id.as_ref().is_some_and(|id| wanted.contains(id)))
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

    fn may_lack_entries_for(&self, gap: &Gap) -> bool {
        gap.record == RecordName::Events
            && gap.lost != Some(0)
            && self.overlaps(gap.from.as_deref().unwrap_or(""), &gap.to)
    }

    fn overlaps(&self, from: &str, to: &str) -> bool {
        self.since.as_deref().is_none_or(|since| since <= to) && self.until.as_deref().is_none_or(|until| from <= until)
    }

    /// What keeps the entries that were printed from being all that was asked for.
    pub(super) fn warnings(&self, is_for_people: bool) -> Vec<String> {
        const UTC: &str = "a date with a time to the second is in UTC; add --local if you meant local time";
        let advice = self.unknown.iter().map(ToString::to_string).chain(self.is_utc_assumed.then(|| UTC.to_owned()));
        advice.filter(|_| is_for_people).chain(self.hidden_gaps.borrow().iter().cloned()).collect()
    }
}
