//! Multi-talker control (6.3.4.4.7a).

use wire::floor::{Kind, List, LongFields, Message, Text, TooLong};

use super::Server;
use super::member::Member;
use super::messages::follows_several;
use super::party::Party;
use super::queue::Rank;
use crate::profile::ANONYMOUS;

impl Server {
    /// 6.3.5.4.4, second paragraph. A pre-emptive request takes a free place rather than revoke every talker.
    pub(super) fn may_join_talkers(&self, id: Party, rank: Rank, max_talkers: u8) -> bool {
        self.grants.len() < max_talkers.into()
            && (self.members[&id].participant.multi_talker || self.is_preemptive(rank))
    }

    /// 6.3.4.4.2 step 3b. A list holds 255 octets; when not all the talkers fit, the newest are listed.
    pub(super) fn list_talkers(&self, taken: &mut Message) {
        let talkers: Vec<_> = self.grants.iter().map(|grant| &self.members[&grant.id]).collect();
        if let Some(long) = (0..talkers.len()).find_map(|first| with_lists(&taken.long, &talkers[first..]).ok()) {
            taken.long = long;
        }
        taken.audio_ssrc = None;
    }

    /// 6.3.4.4.3 step 5, 6.3.4.4.6 step 5, 6.3.4.4.11 step 2 and 6.3.4.5.4 to 6.3.4.5.6.
    pub(super) fn announce_multi_talker_release(&mut self, id: Party) {
        let member = &self.members[&id];
        let mut release = Message { audio_ssrc: Some(member.audio_ssrc), ..self.message(Kind::ReleaseMultiTalker) };
        release.long.set_text(Text::UserId, member.public_id().unwrap_or(ANONYMOUS)).ok();
        self.announce(&release, |other, member| other != id && follows_several(member));
    }
}

fn with_lists(long: &LongFields, talkers: &[&Member]) -> Result<LongFields, TooLong> {
    let mut long = long.clone();
    long.set_list(List::GrantedUsers, talkers.iter().map(|talker| talker.public_id().unwrap_or(ANONYMOUS)))?;
    long.set_ssrcs(talkers.iter().map(|talker| talker.audio_ssrc))?;
    long.set_locations(talkers.iter().map(|talker| talker.public_location()[0]))?;
    if talkers.iter().any(|talker| talker.public_alias().is_some()) {
        // Aliases are optional, so they give way before a talker does.
        long.set_list(List::FunctionalAliases, talkers.iter().map(|talker| talker.public_alias().unwrap_or(""))).ok();
    }
    Ok(long)
}
