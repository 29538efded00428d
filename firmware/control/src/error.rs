//! Why the gateway did not do what it was asked.

use std::fmt;

use serde::{Deserialize, Serialize};

/// On the socket it is `{"Err": TEXT, "code": CODE}` if the request had `"error_codes": true`. Otherwise the code is
/// left out, because a client that reads the line as a `Result` would refuse a second field.
///
/// [`ask`](crate::ask) asks for the code, and its error can be downcast to this.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Error {
    /// For people. Its wording may change.
    #[serde(rename = "Err")]
    pub text: String,
    #[serde(default)]
    pub code: ErrorCode,
}

/// For programs. A code keeps its name and its meaning.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ErrorCode {
    /// It is not a request, or a field is missing or out of range.
    BadRequest,
    /// The gateway did not give that cursor for that request.
    BadCursor,
    /// The page's cursor is from before a restart.
    StaleCursor,
    UnknownUser,
    UnknownGroup,
    UnknownUserOrGroup,
    UnknownCall,
    UnknownPatch,
    UnknownArea,
    /// Several calls' IDs start that way.
    AmbiguousCall,
    CallEnded,
    /// The patch cannot be made, or cannot be ended here.
    PatchRefused,
    /// The site file was not taken, or the step does not fit the state of its trial.
    SiteRefused,
    /// It may work later.
    Busy,
    /// This gateway cannot do that.
    Unsupported,
    UnknownMessage,
    /// The short message cannot be sent.
    MessageRefused,
    /// None can be started, or none is kept.
    NoRollCall,
    /// A code that only a later release knows, or none from an earlier one.
    #[default]
    #[serde(other)]
    Other,
}

impl ErrorCode {
    pub fn because(self, text: impl Into<String>) -> Error {
        Error { text: text.into(), code: self }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl std::error::Error for Error {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_from_an_earlier_or_a_later_release_is_read() {
        for line in [r#"{"Err":"no"}"#, r#"{"Err":"no","code":"not-yet-invented"}"#] {
            assert_eq!(serde_json::from_str::<Error>(line).unwrap(), ErrorCode::Other.because("no"));
        }
    }
}
