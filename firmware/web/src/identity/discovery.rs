//! What an app can find out by itself (OpenID Connect Discovery 1.0).

use std::time::SystemTime;

use axum::{Extension, extract::State, http::StatusCode, response::Response};
use mcptt::documents::{AUTHORISATION_PATH, TOKEN_PATH};
use serde_json::json;

use super::{KEYS_PATH, Server, issuing, json, key_set};
use crate::Client;

/// The issuer is the address that the app has asked, since that is what it compares it with.
pub(super) async fn configuration(Extension(Client { origin, .. }): Extension<Client>) -> Response {
    let configuration = json!({
        "issuer": origin,
        "authorization_endpoint": format!("{origin}{AUTHORISATION_PATH}"),
        "token_endpoint": format!("{origin}{TOKEN_PATH}"),
        "jwks_uri": format!("{origin}{KEYS_PATH}"),
        "scopes_supported": Vec::from_iter(issuing::known_scopes()),
        "response_types_supported": ["code"],
        "response_modes_supported": ["query"],
        "grant_types_supported": ["authorization_code", "refresh_token"],
        "code_challenge_methods_supported": ["S256"],
        "token_endpoint_auth_methods_supported": ["none"],
        "acr_values_supported": [issuing::BY_PASSWORD],
        "subject_types_supported": ["public"],
        "id_token_signing_alg_values_supported": ["RS256"],
        "claims_supported":
            ["iss", "sub", "aud", "exp", "iat", "auth_time", "nonce", "acr", "name", "mcptt_id", "mcdata_id", "sip_uri", "client_id"],
        "request_uri_parameter_supported": false,
    });
    json(StatusCode::OK, &configuration)
}

pub(super) async fn keys(State(server): State<Server>) -> Response {
    json(StatusCode::OK, &key_set(&server.shared).published(SystemTime::now()))
}
