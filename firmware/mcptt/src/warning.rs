//! The warning codes and texts of TS 24.379 table 4.4.2-2.

mod data;

use self::data::{DATA_TABLE, OF_DATA};

/// A code of the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Warning(u16);

macro_rules! warnings {
    ($($code:literal $text:literal $($name:ident)?,)*) => {
        const TABLE: &[(u16, &str)] = &[$(($code, $text),)*];

        impl Warning {
            $($(pub(crate) const $name: Self = Self($code);)?)*
        }
    };
}

// The gateway raises the named ones itself, and relays any.
warnings! {
    100 "function not allowed due to" FUNCTION_NOT_ALLOWED,
    101 "service authorisation failed" AUTHORISATION_FAILED,
    102 "too many simultaneous affiliations" TOO_MANY_AFFILIATIONS,
    103 "maximum simultaneous MCPTT group calls reached" TOO_MANY_CALLS,
    104 "isfocus not assigned" NOT_A_FOCUS,
    105 "subscription not allowed in a broadcast group call" BROADCAST_SUBSCRIPTION,
    106 "user not authorised to join chat group" MAY_NOT_JOIN_CHAT,
    107 "user not authorised to make private calls" NO_PRIVATE_CALLS,
    108 "user not authorised to make chat group calls" NO_CHAT_CALLS,
    109 "user not authorised to make prearranged group calls" NO_PREARRANGED_CALLS,
    110 "user declined the call invitation" DECLINED,
    111 "group call proceeded without all required group members" PROCEEDED_WITHOUT_REQUIRED,
    112 "group call abandoned due to required group members not part of the group session" ABANDONED_WITHOUT_REQUIRED,
    113 "group document does not exist" NO_SUCH_GROUP,
    114 "unable to retrieve group document" NO_GROUP_DOCUMENT,
    115 "group is disabled" GROUP_DISABLED,
    116 "user is not part of the MCPTT group" NOT_A_MEMBER,
    117 "the group identity indicated in the request is a prearranged group" GROUP_IS_PREARRANGED,
    118 "the group identity indicated in the request is a chat group" GROUP_IS_CHAT,
    119 "user is not authorised to initiate the group call" MAY_NOT_INITIATE,
    120 "user is not affiliated to this group" NOT_AFFILIATED,
    121 "user is not authorised to join the group call" MAY_NOT_JOIN,
    122 "too many participants" TOO_MANY_PARTICIPANTS,
    123 "MCPTT session already exists" SESSION_EXISTS,
    124 "maximum number of private calls reached" TOO_MANY_PRIVATE_CALLS,
    125 "user not authorised to make private call with automatic commencement" NO_AUTOMATIC_COMMENCEMENT,
    126 "user not authorised to make private call with manual commencement" NO_MANUAL_COMMENCEMENT,
    127 "user not authorised to be called in private call" MAY_NOT_BE_CALLED,
    128 "isfocus already assigned" FOCUS_ASSIGNED,
    136 "authentication of the MIKEY-SAKKE I_MESSAGE failed" KEY_NOT_AUTHENTIC,
    137 "the indicated group call does not exist" NO_SUCH_CALL,
    138 "subscription of conference events not allowed" MAY_NOT_WATCH,
    139 "integrity protection check failed" INTEGRITY_CHECK_FAILED,
    140 "unable to decrypt XML content" CANNOT_DECRYPT,
    141 "user unknown to the participating function" USER_UNKNOWN,
    142 "unable to determine the controlling function" NO_CONTROLLING_FUNCTION,
    143 "not authorised to force auto answer" MAY_NOT_FORCE_ANSWER,
    144 "user not authorised to call this particular user" MAY_NOT_CALL_USER,
    145 "unable to determine called party" NO_CALLED_PARTY,
    146 "T-PF unable to determine the service settings for the called user" NO_SETTINGS,
    147 "user is authorized to initiate a temporary group call",
    148 "group is regrouped" REGROUPED,
    149 "SIP INFO request pending" INFO_PENDING,
    150 "invalid combinations of data received in MIME body" INVALID_COMBINATION,
    151 "user not authorised to make a private call call-back request" NO_CALL_BACK,
    152 "user not authorised to make a private call call-back cancel request" NO_CALL_BACK_CANCEL,
    153 "user not authorised to call any of the users requested in the first-to-answer call" MAY_NOT_CALL_ANY,
    154 "user not authorised to make ambient listening call" NO_AMBIENT_LISTENING,
    155 "user not authorised to change user's selected group" MAY_NOT_SELECT_GROUP,
    156 "user not authorised to originate a first-to-answer call" NO_FIRST_TO_ANSWER,
    157 "user not authorised to request a remotely initiated group call" MAY_NOT_INITIATE_REMOTELY,
    158 "user not authorised to request a remotely initiated private call" NO_REMOTE_PRIVATE_CALLS,
    159 "user not authorised to be called by this originating user" NOT_FROM_THIS_USER,
    160 "user not authorised to request creation of a regroup" MAY_NOT_REGROUP,
    161 "user not authorised to request removal of a regroup" MAY_NOT_REMOVE_REGROUP,
    162 "group call abandoned due to required group members not affiliated",
    163 "the group identity indicated in the request does not exist" NO_SUCH_REGROUP,
    164 "maximum number of service authorizations reached" TOO_MANY_AUTHORISATIONS,
    165 "group ID for regroup already in use" REGROUP_ID_IN_USE,
    166 "constituent group is in an emergency call state" CONSTITUENT_IN_EMERGENCY,
    167 "call is not allowed on the preconfigured group" PRECONFIGURED_CALL,
    168 "alert is not allowed on the preconfigured group" PRECONFIGURED_ALERT,
    169 "user is not authorised to remove regroup in an emergency state" REGROUP_IN_EMERGENCY,
    170 "user not authorised to make a private call transfer request" NO_TRANSFER,
    171 "functional alias not allowed to call this particular functional alias" MAY_NOT_CALL_ALIAS,
    172 "functional alias not allowed to be called from this functional alias" NOT_FROM_THIS_ALIAS,
    173 "user not authorised to make a private call forwarding request" NO_FORWARDING,
    174 "maximum number of allowed forwardings exceeded" TOO_MANY_FORWARDINGS,
    175 "call is forwarded" FORWARDED,
    176 "user not authorized to request for binding/unbinding of a functional alias with the MCPTT group(s) for the MCPTT user" MAY_NOT_BIND,
    177 "unable to determine target functional alias or group for creating/removing a binding information for the MCPTT user" NO_BINDING_TARGET,
    178 "MCPTT group binding already exists with other functional alias for the MCPTT user" ALREADY_BOUND,
    179 "service not authorized with the interconnected system" NOT_WITH_PEER,
    180 "service not authorized by the interconnected system" NOT_BY_PEER,
    181 "called user requires to use floor control",
    182 "called user requires to not use floor control",
    183 "MCPTT codec required" CODEC_REQUIRED,
    184 "user not authorised to make adhoc group calls" NO_ADHOC_CALLS,
    185 "user not authorised to initiate the adhoc group call" MAY_NOT_INITIATE_ADHOC,
    186 "the MCPTT system do not support adhoc group call" ADHOC_NOT_SUPPORTED,
    187 "can't determine the adhoc group participants" NO_ADHOC_PARTICIPANTS,
    188 "user is not allowed to participate in adhoc group call" MAY_NOT_TAKE_PART_IN_ADHOC,
    189 "maximum number of allowed adhoc group participants exceeded" TOO_MANY_ADHOC_PARTICIPANTS,
    190 "user is not authorised to initiate modify adhoc group call participants" MAY_NOT_CHANGE_ADHOC,
}

impl Warning {
    /// Reads the code from a Warning header field such as `399 host "110 user declined the call invitation"`.
    pub(crate) fn parse(header: &str) -> Option<Self> {
        let code = header.split_once('"')?.1.get(..3)?.parse().ok()?;
        TABLE.iter().any(|&(known, _)| known == code).then_some(Self(code))
    }

    pub(crate) fn code(self) -> u16 {
        self.0 % OF_DATA
    }

    /// The code and its text. Only code 100 has a place for `detail`.
    pub(crate) fn text(self, detail: &str) -> String {
        let table = if self.0 < OF_DATA { TABLE } else { DATA_TABLE };
        let text = table.iter().find(|&&(code, _)| code == self.code()).map_or("", |&(_, text)| text);
        match self {
            Self::FUNCTION_NOT_ALLOWED => format!("{} {text} {detail}", self.0),
            _ => format!("{} {text}", self.code()),
        }
    }
}
