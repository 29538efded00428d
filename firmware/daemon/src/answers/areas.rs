//! Lists areas and who is in them, and passes a new one on to the site file.

use std::collections::HashMap;

use control::{AreaReport, Drawing, Error, ErrorCode};
use mcptt::geo::{Placing, Standing};

use super::Responder;
use crate::{
    reload::handle::Wish,
    requests::{Answer, Turns},
};

/// A slice ends once it has looked at about this many users and placings.
const SLICE: usize = 256;

pub(super) fn list(turns: &Turns) -> Result<Answer, Error> {
    let site = turns.take(|gateway| gateway.core.site_in_use())?;
    let mut reports: Vec<_> = site.settings().areas.iter().map(AreaReport::of).collect();
    let groups: Vec<_> = reports.iter().map(|report| report.drawing.group.clone()).collect();
    let problems = turns.take(move |gateway| {
        groups.iter().map(|it| gateway.require_area_group(it.as_ref()?).err()).collect::<Vec<_>>()
    })?;
    reports.iter_mut().zip(problems).for_each(|(report, problem)| report.problem = problem.map(|it| it.text));
    let places: HashMap<_, _> = reports.iter().enumerate().map(|(at, it)| (it.drawing.id.clone(), at)).collect();
    let mut next = (!reports.is_empty()).then_some(0);
    while let Some(start) = next {
        let placings;
        (placings, next) = turns.take(move |gateway| gateway.placings_from(start))?;
        for placing in placings {
            let Some(report) = places.get(&placing.area).map(|&at| &mut reports[at]) else { continue };
            let list = match placing.standing {
                Standing::Inside => &mut report.inside,
                Standing::Outside if placing.is_old => &mut report.old,
                Standing::Outside => continue,
                _ => &mut report.unknown,
            };
            if list.len() < AreaReport::MOST_LISTED { list.push(placing) } else { report.unlisted += 1 }
        }
    }
    Ok(Answer::of(reports))
}

impl Responder<'_> {
    fn placings_from(&self, start: usize) -> (Vec<Placing>, Option<usize>) {
        let mut all = Vec::new();
        for (users, (position, placings)) in self.core.placings_from(self.now, start).enumerate() {
            all.extend(placings);
            if users + all.len() >= SLICE {
                return (all, Some(position + 1));
            }
        }
        (all, None)
    }

    fn require_area_group(&self, id: &str) -> Result<(), Error> {
        let cause = || format!("{id} is not a group of this site or of a peer; `talkgate groups` lists them");
        if self.core.can_have_area(id) { Ok(()) } else { Err(ErrorCode::UnknownGroup.because(cause())) }
    }

    pub(super) fn draw_area(&self, mut drawing: Drawing) -> Result<Answer, Error> {
        drawing.group = drawing.group.map(|name| self.full_id(&name));
        drawing.group.iter().try_for_each(|group| self.require_area_group(group))?;
        for user in drawing.users.iter_mut().flatten() {
            let (site, id) = (self.core.site_in_use(), self.full_id(user));
            *user = site.user(&id).ok_or_else(|| super::unknown_user(&id))?.id.clone();
        }
        self.reload.forward(Wish::Area(drawing.id.clone(), Some(drawing)), self.event_log.login.clone())
    }

    pub(super) fn findings_of_areas(&self, user: &str) -> Vec<String> {
        self.core.placings(self.now, user).iter().filter_map(finding).collect()
    }
}

fn finding(Placing { area, standing, age_s, is_old, is_untold, .. }: &Placing) -> Option<String> {
    let side = match standing {
        Standing::Inside => "inside",
        Standing::Outside => "outside",
        _ => return Some(format!("the user's position is unknown, so they may or may not be in the area {area}")),
    };
    let untold = if *is_untold { "; the handset has not confirmed the notice of that" } else { "" };
    Some(match (is_old, age_s) {
        (false, _) => format!("the user is {side} the area {area}{untold}"),
        (true, Some(age)) => format!("the user was {side} the area {area}, but that position is {age} s old{untold}"),
        (true, None) => format!("the user was {side} the area {area}, but that position is old{untold}"),
    })
}
