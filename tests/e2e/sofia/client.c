/* An MCPTT client's signalling on Sofia-SIP's user agent library. The library keeps its defaults, and so chooses the
 * transports, contacts, retries and refreshes. This file adds the bodies and header fields of TS 24.379.
 *
 * It takes one command a line from standard input, and prints one line for each of the library's events.
 * The test that runs it owns the voice and floor sockets. The library's SDP engine is off, because it can neither
 * read nor write SDP beside another body.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <sofia-sip/nua.h>
#include <sofia-sip/sip_header.h>
#include <sofia-sip/sip_status.h>
#include <sofia-sip/sip_util.h>

#define ICSI "urn:urn-7:3gpp-service.ims.icsi.mcptt"
#define ICSI_TAG "+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\""
#define FEATURES "+g.3gpp.mcptt;" ICSI_TAG
#define SERVICE SIPTAG_HEADER_STR("P-Preferred-Service: " ICSI)
#define MULTIPART SIPTAG_CONTENT_TYPE_STR("multipart/mixed;boundary=part")
#define FOR_EVER SIPTAG_EXPIRES_STR("4294967295")
#define TEXT(...) su_sprintf(home, __VA_ARGS__)

static su_home_t home[1];
static su_root_t *root;
static nua_t *nua;
static nua_handle_t *registration, *call;
static char const *user, *domain, *password, *group, *id, *service, *client_id;
/* The library puts feature tags only in the Contact that it registers, so calls are given this one. */
static char const *contact;
/* What the gateway's last offer said. */
static unsigned payload_type = 105;
static char const *priority = "";

static char const *setting(char const *name) {
    char const *value = getenv(name);
    if (!value) {
        printf("%s is not set\n", name);
        exit(2);
    }
    return value;
}

static char const *part(char const *type, char const *content) {
    return TEXT("--part\r\nContent-Type: %s\r\n\r\n%s\r\n", type, content);
}

static char const *two_parts(char const *first, char const *second) {
    return TEXT("%s%s--part--\r\n", first, second);
}

static char const *info(char const *parameters) {
    return part("application/vnd.3gpp.mcptt-info+xml",
                TEXT("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n<mcpttinfo xmlns=\"urn:3gpp:ns:mcpttInfo:1.0\">"
                     "<mcptt-Params>%s</mcptt-Params></mcpttinfo>",
                     parameters));
}

static char const *request_uri(char const *uri) {
    return TEXT("<mcptt-request-uri type=\"Normal\"><mcpttURI>%s</mcpttURI></mcptt-request-uri>", uri);
}

static char const *request_uri_and_client(char const *uri) {
    return TEXT("%s<mcptt-client-id type=\"Normal\"><mcpttString>%s</mcpttString></mcptt-client-id>", request_uri(uri),
                client_id);
}

/* 6.2.1 and 6.2.2. RTCP is asked for on the voice port, because the next one may be another program's. */
static char const *sdp(void) {
    char const *host = setting("MCPTT_HOST"), *audio = setting("MCPTT_AUDIO_PORT");
    return TEXT("v=0\r\no=- 1 %u IN IP4 %s\r\ns=-\r\nc=IN IP4 %s\r\nt=0 0\r\n"
                "m=audio %s RTP/AVP %u\r\ni=speech\r\na=rtpmap:%u AMR-WB/16000\r\na=fmtp:%u octet-align=1\r\n"
                "a=rtcp:%s\r\nm=application %s udp MCPTT\r\na=fmtp:MCPTT mc_queueing;mc_floor_ssrc=1%s\r\n",
                payload_type, host, host, audio, payload_type, payload_type, payload_type, audio,
                setting("MCPTT_FLOOR_PORT"), priority);
}

static nua_handle_t *to_service(char const *to) {
    return nua_handle(nua, NULL, NUTAG_URL(service), SIPTAG_TO_STR(to), TAG_END());
}

/* 7.2.3. */
static void publish_settings(void) {
    char const *settings = TEXT("<poc-settings xmlns=\"urn:oma:params:xml:ns:poc:poc-settings\""
                                " xmlns:m=\"urn:3gpp:mcsSettings:1.0\"><entity id=\"%s\">"
                                "<am-settings><answer-mode>automatic</answer-mode></am-settings>"
                                "<m:selected-user-profile-index><m:user-profile-index>0</m:user-profile-index>"
                                "</m:selected-user-profile-index><m:multiplex-support>false</m:multiplex-support>"
                                "</entity></poc-settings>",
                                client_id);
    char const *body = two_parts(info(request_uri_and_client(id)), part("application/poc-settings+xml", settings));
    nua_publish(to_service(id), SIPTAG_EVENT_STR("poc-settings"), FOR_EVER, MULTIPART, SIPTAG_PAYLOAD_STR(body),
                SERVICE, TAG_END());
}

/* 9.2.1.2. */
static void affiliate(void) {
    char const *presence = TEXT("<presence xmlns=\"urn:ietf:params:xml:ns:pidf\""
                                " xmlns:m=\"urn:3gpp:ns:mcpttPresInfo:1.0\" entity=\"%s\"><tuple id=\"%s\">"
                                "<status><m:affiliation group=\"%s\"/></status></tuple><m:p-id>%s</m:p-id></presence>",
                                id, client_id, group, nua_generate_instance_identifier(home));
    char const *body = two_parts(info(request_uri(id)), part("application/pidf+xml", presence));
    nua_publish(to_service(id), SIPTAG_EVENT_STR("presence"), FOR_EVER, MULTIPART, SIPTAG_PAYLOAD_STR(body), SERVICE,
                TAG_END());
}

/* 9.2.1.3, for all of the user's clients. */
static void subscribe(void) {
    nua_subscribe(to_service(service), SIPTAG_EVENT_STR("presence"), FOR_EVER,
                  SIPTAG_ACCEPT_STR("application/pidf+xml"), MULTIPART,
                  SIPTAG_PAYLOAD_STR(two_parts(info(request_uri(id)), "")), SERVICE, TAG_END());
}

/* 10.1.1.2.1.1. */
static void call_group(void) {
    char const *about = info(TEXT("<session-type>prearranged</session-type>%s", request_uri_and_client(group)));
    call = nua_handle(nua, NULL, SIPTAG_TO_STR(service), TAG_END());
    nua_invite(call, SIPTAG_CONTACT_STR(contact), SIPTAG_ACCEPT_CONTACT_STR("*;+g.3gpp.mcptt;require;explicit"),
               SIPTAG_ACCEPT_CONTACT_STR("*;" ICSI_TAG ";require;explicit"), MULTIPART,
               SIPTAG_PAYLOAD_STR(two_parts(part("application/sdp", sdp()), about)), SERVICE, TAG_END());
}

/* 10.1.1.2.1.3. */
static void upgrade_to_emergency(void) {
    char const *about = info("<emergency-ind type=\"Normal\"><mcpttBoolean>true</mcpttBoolean></emergency-ind>"
                             "<alert-ind type=\"Normal\"><mcpttBoolean>false</mcpttBoolean></alert-ind>");
    nua_invite(call, SIPTAG_CONTACT_STR(contact), MULTIPART,
               SIPTAG_PAYLOAD_STR(two_parts(part("application/sdp", sdp()), about)),
               SIPTAG_HEADER_STR("Resource-Priority: mcpttp.15"), TAG_END());
}

static void obey(char const *command) {
    unsigned seconds;
    if (!strcmp(command, "register"))
        nua_register(registration, TAG_END());
    else if (sscanf(command, "keep alive every %u", &seconds) == 1)
        nua_set_params(nua, NUTAG_KEEPALIVE(1000 * seconds), TAG_END());
    else if (sscanf(command, "refresh sessions within %u", &seconds) == 1)
        nua_set_params(nua, NUTAG_SESSION_TIMER(seconds), NUTAG_MIN_SE(seconds), TAG_END());
    else if (!strcmp(command, "unregister"))
        nua_unregister(registration, TAG_END());
    else if (!strcmp(command, "publish settings"))
        publish_settings();
    else if (!strcmp(command, "affiliate"))
        affiliate();
    else if (!strcmp(command, "subscribe"))
        subscribe();
    else if (!strcmp(command, "call"))
        call_group();
    else if (!strcmp(command, "emergency") && call)
        upgrade_to_emergency();
    else if (!strcmp(command, "hang up") && call)
        nua_bye(call, TAG_END());
    else {
        printf("cannot obey \"%s\"\n", command);
        exit(2);
    }
}

static int read_command(su_root_magic_t *magic, su_wait_t *wait, su_wakeup_arg_t *argument) {
    char line[100];
    if (!fgets(line, sizeof line, stdin))
        exit(0);
    line[strcspn(line, "\n")] = '\0';
    obey(line);
    return 0;
}

/* Takes the octet-aligned format, and the floor priority that an answer must repeat (TS 24.380 14.3.3). */
static void read_offer(sip_payload_t const *body) {
    char const *text = su_strndup(home, body->pl_data, body->pl_len), *found;
    unsigned number;
    char parameters[200];
    for (found = text; (found = strstr(found, "a=fmtp:")); found++)
        if (sscanf(found, "a=fmtp:%u %199[^\r]", &number, parameters) == 2 && strstr(parameters, "octet-align=1"))
            payload_type = number;
    found = strstr(text, "mc_priority=");
    priority = found && sscanf(found, "mc_priority=%u", &number) == 1 ? TEXT(";mc_priority=%u", number) : "";
}

/* 6.2.3.1.1 and 10.1.1.2.1.6. The library makes the caller the refresher, where the clause wants the callee. */
static void answer(nua_handle_t *handle, sip_t const *invite) {
    call = handle;
    if (invite->sip_payload)
        read_offer(invite->sip_payload);
    nua_respond(handle, SIP_200_OK, SIPTAG_CONTACT_STR(contact), SIPTAG_CONTENT_TYPE_STR("application/sdp"),
                SIPTAG_PAYLOAD_STR(sdp()), TAG_END());
}

static void on_event(nua_event_t event, int status, char const *phrase, nua_t *agent, nua_magic_t *magic,
                     nua_handle_t *handle, nua_hmagic_t *handle_magic, sip_t const *sip, tagi_t tags[]) {
    int state = nua_callstate_init;
    if (event == nua_i_state) {
        tl_gets(tags, NUTAG_CALLSTATE_REF(state), TAG_END());
        printf("call %s\n", nua_callstate_name(state));
    } else {
        printf("%s %d %s\n", nua_event_name(event), status, phrase);
    }

    if (status == 401 && sip && sip->sip_www_authenticate) {
        char const *realm = msg_params_find(sip->sip_www_authenticate->au_params, "realm=");
        nua_authenticate(handle, NUTAG_AUTH(TEXT("Digest:%s:%s:%s", realm, user, password)), TAG_END());
    } else if (event == nua_r_register && status == 200) {
        contact = TEXT("<sip:%s@%s:%s>;%s", user, sip->sip_via->v_received, sip->sip_via->v_rport, FEATURES);
    } else if (event == nua_i_invite && status < 200) {
        answer(handle, sip);
    } else if (state == nua_callstate_terminated) {
        call = handle == call ? NULL : call;
        nua_handle_destroy(handle);
    }
}

int main(void) {
    su_wait_t input;
    /* A line that waited in a buffer would wake nobody. */
    setvbuf(stdin, NULL, _IONBF, 0);
    setvbuf(stdout, NULL, _IOLBF, 0);
    if (!freopen(setting("MCPTT_TRACE"), "w", stderr))
        return 1;
    setvbuf(stderr, NULL, _IOLBF, 0);
    su_init();
    su_home_init(home);
    user = setting("MCPTT_USER"), domain = setting("MCPTT_DOMAIN"), password = setting("MCPTT_PASSWORD");
    group = setting("MCPTT_GROUP");
    id = TEXT("sip:%s@%s", user, domain), service = TEXT("sip:mcptt@%s", domain);
    client_id = TEXT("urn:sofia:%s", user);

    root = su_root_create(NULL);
    nua = nua_create(root, on_event, NULL, NUTAG_URL(setting("MCPTT_LOCAL")), NUTAG_PROXY(setting("MCPTT_PROXY")),
                     SIPTAG_FROM_STR(id), NUTAG_M_USERNAME(user), NUTAG_M_FEATURES(FEATURES),
                     NUTAG_MEDIA_ENABLE(0), TAG_END());
    if (!nua || su_wait_create(&input, STDIN_FILENO, SU_WAIT_IN) ||
        su_root_register(root, &input, read_command, NULL, 0) < 0) {
        printf("the stack did not start\n");
        return 1;
    }
    registration = nua_handle(nua, NULL, SIPTAG_TO_STR(id), TAG_END());
    su_root_run(root);
}
