<?xml version="1.0" encoding="UTF-8"?>
<!-- TS 24.379 17.2.2.1.1, 17.2.6.1.1 and 17.2.3.1.1: calls [first], adds [second], and ends the call for everyone. -->
<scenario name="adhoc-call">
  <send retrans="500">
    <![CDATA[
      INVITE sip:mcptt@[domain] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:[user]@[domain]>;tag=[pid]
      To: <sip:mcptt@[domain]>
      Call-ID: [call_id]
      CSeq: 1 INVITE
      Contact: <sip:[user]@[local_ip]:[local_port]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
      Accept-Contact: *;+g.3gpp.mcptt;require;explicit
      Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
      P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
      Supported: timer
      Session-Expires: 1800
      Content-Type: multipart/mixed;boundary=part
      Content-Length: [len]

      --part
      Content-Type: application/sdp

      v=0
      o=- 1 1 IN IP[local_ip_type] [local_ip]
      s=-
      c=IN IP[media_ip_type] [media_ip]
      t=0 0
      m=audio [media_port] RTP/AVP 97
      i=speech
      a=rtpmap:97 AMR-WB/16000
      a=fmtp:97 octet-align=1
      m=application 6010 udp MCPTT
      a=fmtp:MCPTT mc_queueing;mc_granted;mc_implicit_request;mc_floor_ssrc=4001

      --part
      Content-Type: application/vnd.3gpp.mcptt-info+xml

      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0">
        <mcptt-Params>
          <session-type>adhoc</session-type>
          <mcptt-client-id type="Normal"><mcpttString>urn:uuid:[user]</mcpttString></mcptt-client-id>
        </mcptt-Params>
      </mcpttinfo>
      --part
      Content-Type: application/resource-lists+xml
      Content-Disposition: recipient-list

      <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists">
        <list><entry uri="sip:[first]@[domain]"/></list>
      </resource-lists>
      --part--
    ]]>
  </send>
  <recv response="100" optional="true"/>
  <recv response="180" optional="true"/>
  <recv response="183" optional="true"/>
  <recv response="200" rrs="true">
    <action>
      <ereg regexp="isfocus" search_in="hdr" header="Contact:" start_line="true" check_it="true" assign_to="checked"/>
      <ereg regexp="mcptt-calling-group-id" search_in="body" check_it="true" assign_to="checked"/>
      <ereg regexp="a=fmtp:97 octet-align=1" search_in="body" check_it="true" assign_to="checked"/>
      <ereg regexp="a=fmtp:MCPTT [[:graph:]]*mc_granted" search_in="body" check_it="true" assign_to="checked"/>
      <ereg regexp="timer" search_in="hdr" header="Require:" start_line="true" check_it="true" assign_to="checked"/>
      <ereg regexp="refresher=uac" search_in="hdr" header="Session-Expires:" start_line="true"
            check_it="true" assign_to="checked"/>
    </action>
  </recv>
  <send>
    <![CDATA[
      ACK [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:[user]@[domain]>;tag=[pid]
      To: <sip:mcptt@[domain]>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 1 ACK
      Content-Length: 0
    ]]>
  </send>

  <send retrans="500">
    <![CDATA[
      INVITE [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:[user]@[domain]>;tag=[pid]
      To: <sip:mcptt@[domain]>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 2 INVITE
      Contact: <sip:[user]@[local_ip]:[local_port]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
      Supported: timer
      Session-Expires: 1800
      Content-Type: multipart/mixed;boundary=part
      Content-Length: [len]

      --part
      Content-Type: application/sdp

      v=0
      o=- 1 2 IN IP[local_ip_type] [local_ip]
      s=-
      c=IN IP[media_ip_type] [media_ip]
      t=0 0
      m=audio [media_port] RTP/AVP 97
      i=speech
      a=rtpmap:97 AMR-WB/16000
      a=fmtp:97 octet-align=1
      m=application 6010 udp MCPTT
      a=fmtp:MCPTT mc_queueing;mc_floor_ssrc=4001

      --part
      Content-Type: application/vnd.3gpp.mcptt-info+xml

      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0">
        <mcptt-Params>
          <session-type>adhoc</session-type>
          <mcptt-client-id type="Normal"><mcpttString>urn:uuid:[user]</mcpttString></mcptt-client-id>
        </mcptt-Params>
      </mcpttinfo>
      --part
      Content-Type: application/resource-lists+xml
      Content-Disposition: recipient-list

      <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists">
        <list><entry uri="sip:[second]@[domain];method=INVITE"/></list>
      </resource-lists>
      --part--
    ]]>
  </send>
  <recv response="100" optional="true"/>
  <recv response="200"/>
  <send>
    <![CDATA[
      ACK [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:[user]@[domain]>;tag=[pid]
      To: <sip:mcptt@[domain]>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 2 ACK
      Content-Length: 0
    ]]>
  </send>

  <pause milliseconds="1000"/>

  <send retrans="500">
    <![CDATA[
      BYE [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:[user]@[domain]>;tag=[pid]
      To: <sip:mcptt@[domain]>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 3 BYE
      Reason: SIP;cause=200;text="User requested release"
      Content-Length: 0
    ]]>
  </send>
  <recv response="200"/>
</scenario>
