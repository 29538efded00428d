//! MCData information (TS 24.282 D.1).

use crate::{
    Body, Error, McpttInfo,
    xml::{self, Writer, keywords},
};

const NAMESPACE: &str = "urn:3gpp:ns:mcdataInfo:1.0";
const URI: &str = "mcdataURI";
const STRING: &str = "mcdataString";
const BOOLEAN: &str = "mcdataBoolean";

keywords! {
    /// The requests for a short message. Any other is read as none.
    RequestType {
        OneToOne = "one-to-one-sds",
        Group = "group-sds",
    }
}

/// The children of `<mcdata-Params>` that short messages use, named as there without the `mcdata-` prefix.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct McdataInfo {
    pub access_token: Option<String>,
    pub request_type: Option<RequestType>,
    pub request_uri: Option<String>,
    pub calling_user_id: Option<String>,
    pub calling_group_id: Option<String>,
    pub alert_ind: Option<bool>,
    pub originated_by: Option<String>,
    pub client_id: Option<String>,
    pub controller_psi: Option<String>,

    // The rest are written inside <anyExt>, and read from there or beside it.
    pub call_to_functional_alias_ind: Option<bool>,
    pub functional_alias_uri: Option<String>,
    pub called_functional_alias_uri: Option<String>,
    pub user_requested_priority: Option<u32>,
    pub used_priority: Option<u32>,
    pub multiple_devices_ind: Option<bool>,
}

impl Body for McdataInfo {
    const CONTENT_TYPE: &'static str = "application/vnd.3gpp.mcdata-info+xml";

    fn parse(bytes: &[u8]) -> Result<Self, Error> {
        let root = xml::parse(bytes, "mcdatainfo", &[NAMESPACE])?;
        let Some(params) = root.child("mcdata-Params") else { return Ok(Self::default()) };
        Ok(Self {
            access_token: params.get("mcdata-access-token")?,
            request_type: params.get_if_known("request-type")?,
            request_uri: params.get("mcdata-request-uri")?,
            calling_user_id: params.get("mcdata-calling-user-id")?,
            calling_group_id: params.get("mcdata-calling-group-id")?,
            alert_ind: params.get("alert-ind")?,
            originated_by: params.get("originated-by")?,
            client_id: params.get("mcdata-client-id")?,
            controller_psi: params.get("mcdata-controller-psi")?,
            call_to_functional_alias_ind: params.get("call-to-functional-alias-ind")?,
            functional_alias_uri: params.get("functional-alias-URI")?,
            called_functional_alias_uri: params.get("called-functional-alias-URI")?,
            user_requested_priority: params.get_if_known("user-requested-priority")?,
            used_priority: params.get_if_known("used-priority")?,
            multiple_devices_ind: params.get("multiple-devices-ind")?,
        })
    }

    fn to_bytes(&self) -> Vec<u8> {
        Writer::document("mcdatainfo", NAMESPACE, |root| {
            root.child("mcdata-Params", |out| {
                out.wrapped("mcdata-access-token", STRING, &self.access_token);
                out.plain("request-type", &self.request_type);
                out.wrapped("mcdata-request-uri", URI, &self.request_uri);
                out.wrapped("mcdata-calling-user-id", URI, &self.calling_user_id);
                out.wrapped("mcdata-calling-group-id", URI, &self.calling_group_id);
                out.wrapped("alert-ind", BOOLEAN, &self.alert_ind);
                out.wrapped("originated-by", URI, &self.originated_by);
                out.wrapped("mcdata-client-id", STRING, &self.client_id);
                out.wrapped("mcdata-controller-psi", URI, &self.controller_psi);
                out.child_unless_empty("anyExt", |out| {
                    out.plain("call-to-functional-alias-ind", &self.call_to_functional_alias_ind);
                    out.wrapped("functional-alias-URI", URI, &self.functional_alias_uri);
                    out.wrapped("called-functional-alias-URI", URI, &self.called_functional_alias_uri);
                    out.plain("user-requested-priority", &self.user_requested_priority);
                    out.plain("used-priority", &self.used_priority);
                    out.wrapped("multiple-devices-ind", BOOLEAN, &self.multiple_devices_ind);
                });
            });
        })
    }
}

/// For the procedures that the two services share, such as authorisation and subscriptions.
impl From<McdataInfo> for McpttInfo {
    fn from(info: McdataInfo) -> Self {
        Self {
            access_token: info.access_token,
            request_uri: info.request_uri,
            calling_user_id: info.calling_user_id,
            calling_group_id: info.calling_group_id,
            alert_ind: info.alert_ind,
            originated_by: info.originated_by,
            client_id: info.client_id,
            ..Self::default()
        }
    }
}
