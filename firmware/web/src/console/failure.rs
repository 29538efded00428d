//! The API's errors.

use axum::{
    http::StatusCode,
    response::{IntoResponse, Response},
};
use control::{ErrorCode, terminal::word};
use serde_json::{Value, json};

#[derive(Debug)]
pub(super) struct Failure {
    status: StatusCode,
    code: String,
    pub(super) text: String,
}

impl Failure {
    pub(super) fn new(status: StatusCode, code: &str, text: impl ToString) -> Self {
        Self { status, code: code.into(), text: text.to_string() }
    }

    pub(super) fn bad_request(text: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "bad-request", text)
    }

    pub(super) fn signed_out(text: impl ToString) -> Self {
        Self::new(StatusCode::UNAUTHORIZED, "signed-out", text)
    }

    pub(super) fn forbidden(text: impl ToString) -> Self {
        Self::new(StatusCode::FORBIDDEN, "forbidden", text)
    }

    pub(super) fn not_found(text: impl ToString) -> Self {
        Self::new(StatusCode::NOT_FOUND, "not-found", text)
    }

    pub(super) fn refused(text: impl ToString) -> Self {
        Self::new(StatusCode::CONFLICT, "refused", text)
    }

    pub(super) fn busy(text: impl ToString) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "busy", text)
    }

    pub(super) fn stopping() -> Self {
        Self::busy("the gateway is starting or stopping")
    }

    pub(super) fn body(&self) -> Value {
        json!({ "code": self.code, "error": self.text })
    }
}

impl From<control::Error> for Failure {
    fn from(error: control::Error) -> Self {
        let code = word(&error.code);
        let status = match error.code {
            ErrorCode::BadRequest => StatusCode::BAD_REQUEST,
            ErrorCode::Busy => StatusCode::SERVICE_UNAVAILABLE,
            ErrorCode::Other => return Self::refused(error.text),
            _ if code.starts_with("unknown-") => StatusCode::NOT_FOUND,
            _ => StatusCode::CONFLICT,
        };
        Self { status, code, text: error.text }
    }
}

impl From<anyhow::Error> for Failure {
    fn from(error: anyhow::Error) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "failed", format_args!("{error:#}"))
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        // RFC 9110 15.5.2.
        let challenge = (self.status == StatusCode::UNAUTHORIZED).then_some([("www-authenticate", "Bearer")]);
        (self.status, challenge, super::json(&self.body())).into_response()
    }
}
