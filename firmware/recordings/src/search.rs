//! Finding bursts, and the gaps among them.

use std::time::SystemTime;

use anyhow::Result;
use serde::Serialize;

use crate::{About, Burst, Cause, Gap, Recordings, Time, doubles};

/// What is not given takes everything. A burst is found if any part of it is in the period.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Query {
    pub since: Option<SystemTime>,
    pub until: Option<SystemTime>,
    /// An ID, in any spelling.
    pub group: Option<String>,
    /// The talker, or either user of a private call.
    pub user: Option<String>,
    /// Only the newest so many.
    pub limit: Option<usize>,
}

#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Found {
    /// In the order in which they were recorded, even if the clock was set back meanwhile.
    pub bursts: Vec<Burst>,
    pub gaps: Vec<Gap>,
    /// The limit has left out earlier ones.
    pub more: bool,
    /// Why each file that could not be read was not. Whatever it holds is missing here.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub unreadable: Vec<String>,
}

fn identity(id: &str) -> String {
    id.parse::<sip::Uri>().map_or_else(|_| id.to_owned(), |uri| uri.identity())
}

impl Query {
    fn overlaps(&self, start: Time, end: Option<Time>) -> bool {
        self.until.is_none_or(|until| start <= until.into())
            && self.since.zip(end).is_none_or(|(since, end)| Time::from(since) <= end)
    }
}

impl Recordings {
    pub fn search(&self, query: &Query) -> Result<Found> {
        self.find(query, false)
    }

    /// `is_thorough` checks each file of the period for damage.
    pub(crate) fn find(&self, query: &Query, is_thorough: bool) -> Result<Found> {
        let [group, user] = [&query.group, &query.user].map(|id| id.as_deref().map(identity));
        let is_wanted = |about: &About| {
            group.as_ref().is_none_or(|group| about.groups.iter().any(|id| identity(id) == *group))
                && user
                    .as_ref()
                    .is_none_or(|user| about.user.iter().chain(&about.parties).any(|id| identity(id) == *user))
        };
        let (mut found, limit, mut is_newest) = (Found::default(), query.limit.unwrap_or(usize::MAX), true);
        // Where the files that have been read begin, and whether any is missing just before that.
        let (numbers, mut begin, mut is_missing) = (self.numbers()?, None, false);
        for &number in numbers.iter().rev() {
            let follows_missing = number > 1 && !numbers.contains(&(number - 1));
            let read = self.summary(number, false).and_then(|quick| {
                let is_in_period = quick.0.span.is_some_and(|(first, last)| query.overlaps(first, Some(last)));
                if is_thorough && is_in_period && !quick.1 { self.summary(number, true) } else { Ok(quick) }
            });
            let Ok((mut summary, is_open)) = read.map_err(|error| found.unreadable.push(format!("{error:#}"))) else {
                is_newest = false;
                is_missing |= follows_missing;
                continue;
            };
            if let Some((first, last)) = summary.span {
                let detail = "the recordings of this time were deleted, by the limits or by hand";
                summary
                    .gaps
                    .extend(begin.filter(|_| is_missing).map(|end| Gap::new(last, end, Cause::Deleted, detail)));
                (begin, is_missing) = (Some(first), false);
            }
            is_missing |= follows_missing;
            if let Some(mark) = summary.last_mark.filter(|_| is_newest && !is_open) {
                summary.gaps.push(Gap::after_end(mark.time, mark.ending, None));
            }
            is_newest &= summary.last_mark.is_none() && !is_open;
            found.gaps.extend(summary.gaps.into_iter().rev().filter(|gap| query.overlaps(gap.start, gap.end)));
            let bursts = summary.bursts.into_iter().rev();
            found.bursts.extend(bursts.filter(|it| query.overlaps(it.start, Some(it.end())) && is_wanted(&it.about)));
            if found.bursts.len() > limit {
                found.more = true;
                break;
            }
        }
        if let Some(end) = begin.filter(|_| is_missing && !found.more) {
            // Nothing tells when the deleted ones began.
            let start = query.since.or(query.until).map_or(end, |time| end.min(time.into()));
            let gap =
                Gap::new(start, end, Cause::Deleted, "all earlier recordings were deleted, by the limits or by hand");
            found.gaps.extend(query.overlaps(gap.start, gap.end).then_some(gap));
        }
        found.bursts.reverse();
        found.gaps.reverse();
        doubles::drop_echoes(&mut found.bursts);
        found.bursts.drain(..found.bursts.len().saturating_sub(limit));
        if let Some(first) = found.bursts.first().filter(|_| found.more) {
            found.gaps.retain(|gap| gap.end.is_none_or(|end| end >= first.start));
        }
        Ok(found)
    }
}
