//! SIPp as a handset. Each run plays one file of `sipp/`, always from the user's own address and port, because the
//! gateway serves only the flow that registered.
//!
//! A scenario can use `[user]`, `[domain]`, `[group]` and the keys that it is given.

use std::path::{Path, PathBuf};

use crate::gateway::{DOMAIN, GROUP, Gateway, PASSWORD};
use crate::process::{Background, PATIENCE, command};

pub(crate) struct Sipp<'a> {
    gateway: &'a Gateway,
    pub(crate) user: &'a str,
    pub(crate) password: &'a str,
}

impl<'a> Sipp<'a> {
    pub(crate) fn new(gateway: &'a Gateway, user: &'a str) -> Self {
        Self { gateway, user, password: PASSWORD }
    }

    /// One that has registered, published its settings and affiliated.
    #[track_caller]
    pub(crate) fn signed_on(gateway: &'a Gateway, user: &'a str) -> Self {
        let sipp = Self::new(gateway, user);
        for scenario in ["register", "publish-settings", "affiliate"] {
            sipp.start(scenario, &[]).assert_passes();
        }
        sipp
    }

    /// A scenario that begins by receiving need not be ready at once, because the gateway retransmits.
    pub(crate) fn start(&self, scenario: &str, keys: &[(&str, &str)]) -> Playing {
        let Self { gateway, user, password } = *self;
        let (host, seconds) = (gateway.host_of(user), PATIENCE.as_secs() / 2);
        let mut sipp = command(&format!(
            "sipp {} -i {host} -p 5060 -mi {host} -ci {host} -m 1 -nostdin -timeout {seconds} -timeout_error \
             -au {user} -ap {password} -auth_uri {DOMAIN} -trace_msg",
            gateway.address
        ));
        sipp.arg("-sf").arg(Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("e2e/sipp/{scenario}.xml")));
        for (key, value) in [("user", user), ("domain", DOMAIN), ("group", GROUP)].iter().chain(keys) {
            sipp.args(["-key", key, value]);
        }
        let file = |kind| gateway.path(&format!("{user}-{scenario}.{kind}"));
        let messages = file("messages");
        Playing { process: Background::start(sipp.arg("-message_file").arg(&messages), file("log")), messages }
    }
}

pub(crate) struct Playing {
    process: Background,
    messages: PathBuf,
}

impl Playing {
    /// Whether the scenario ran to its end, and the messages that were sent and received.
    pub(crate) fn outcome(&mut self) -> (bool, String) {
        (self.process.wait().success(), std::fs::read_to_string(&self.messages).unwrap_or_default())
    }

    /// Returns the messages.
    #[track_caller]
    pub(crate) fn assert_passes(mut self) -> String {
        let (passed, messages) = self.outcome();
        assert!(passed, "{messages}");
        messages
    }
}
