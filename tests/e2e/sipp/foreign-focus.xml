<?xml version="1.0" encoding="UTF-8"?>
<!--
  TS 24.379 10.1.1.4.1.2 and 6.3.3.1.2: another system's controlling function invites a group into its temporary group.
  It acknowledges a refusal. After a 200 it waits for the talker's INFO if the floor is taken, and then hangs up.
-->
<scenario name="foreign-focus">
  <send retrans="500">
    <![CDATA[
      INVITE sip:mcptt-ctrl@[domain] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:focus@partner.example>;tag=[pid]
      To: <sip:mcptt-ctrl@[domain]>
      Call-ID: [call_id]
      CSeq: 1 INVITE
      Contact: <sip:session-1@[local_ip]:[local_port]>;+g.3gpp.mcptt;isfocus;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
      Accept-Contact: *;[feature];require;explicit
      Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.[icsi]";require;explicit
      P-Asserted-Identity: <sip:focus@partner.example>
      P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
      Recv-Info: g.3gpp.mcptt-floor-request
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
      a=rtpmap:97 [codec]
      m=application 6010 udp MCPTT
      a=fmtp:MCPTT mc_queueing

      --part
      Content-Type: application/vnd.3gpp.mcptt-info+xml

      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0">
        <mcptt-Params>
          <session-type>[kind]</session-type>
          <mcptt-request-uri type="Normal"><mcpttURI>[called]</mcpttURI></mcptt-request-uri>
          <mcptt-calling-user-id type="Normal"><mcpttURI>sip:commander@partner.example</mcpttURI></mcptt-calling-user-id>
          <mcptt-calling-group-id type="Normal"><mcpttURI>sip:incident@partner.example</mcpttURI></mcptt-calling-group-id>
        </mcptt-Params>
      </mcpttinfo>
      --part--
    ]]>
  </send>
  <recv response="100" optional="true"/>

  <!-- 6.3.4.2.2.1 -->
  <recv response="183" optional="true">
    <action>
      <ereg regexp="\+g.3gpp.mcptt" search_in="hdr" header="Contact:" start_line="true" check_it="true" assign_to="checked"/>
      <ereg regexp="icsi-ref=.*icsi.mcptt" search_in="hdr" header="Contact:" start_line="true" check_it="true" assign_to="checked"/>
      <ereg regexp="sip:mcptt-ctrl@" search_in="hdr" header="P-Asserted-Identity:" check_it="true" assign_to="checked"/>
      <ereg regexp="Supported:[[:print:]]*tdialog" search_in="msg" check_it="true" assign_to="checked"/>
    </action>
  </recv>
  <recv response="403" optional="true" next="refused"/>
  <recv response="404" optional="true" next="refused"/>
  <recv response="480" optional="true" next="refused"/>
  <recv response="488" optional="true" next="refused"/>
  <recv response="603" optional="true" next="refused"/>

  <!-- 6.3.4.2.2.2 -->
  <recv response="200" rrs="true">
    <action>
      <ereg regexp="refresher=uac" search_in="hdr" header="Session-Expires:" check_it="true" assign_to="checked"/>
      <ereg regexp="timer" search_in="hdr" header="Require:" check_it="true" assign_to="checked"/>
      <ereg regexp="sip:mcptt-ctrl@" search_in="hdr" header="P-Asserted-Identity:" check_it="true" assign_to="checked"/>
      <ereg regexp="\+g.3gpp.mcptt" search_in="hdr" header="Contact:" start_line="true" check_it="true" assign_to="checked"/>
      <ereg regexp="icsi-ref=.*icsi.mcptt" search_in="hdr" header="Contact:" start_line="true" check_it="true" assign_to="checked"/>
      <ereg regexp="Supported:[[:print:]]*tdialog" search_in="msg" check_it="true" assign_to="checked"/>
      <ereg regexp="a=rtpmap:97 AMR-WB/16000" search_in="body" check_it="true" assign_to="checked"/>
      <ereg regexp="m=application [1-9][0-9]* udp MCPTT" search_in="body" check_it="true" assign_to="checked"/>
      <ereg regexp="floor-state>floor-idle" search_in="body" assign_to="idle"/>
    </action>
  </recv>
  <send test="idle" next="hang-up">
    <![CDATA[
      ACK [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:focus@partner.example>;tag=[pid]
      To: <sip:mcptt-ctrl@[domain]>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 1 ACK
      Content-Length: 0
    ]]>
  </send>

  <!-- 6.3.4.1.3 -->
  <recv request="INFO">
    <action>
      <ereg regexp="^INFO sip:session-1@" search_in="msg" check_it="true" assign_to="checked"/>
      <ereg regexp="g.3gpp.mcptt-floor-request" search_in="hdr" header="Info-Package:" check_it="true" assign_to="checked"/>
      <ereg regexp="Content-Disposition: Info-Package" search_in="msg" check_it="true" assign_to="checked"/>
      <ereg regexp="floor-type>general" search_in="body" check_it="true" assign_to="checked"/>
      <ereg regexp="ssrc>[0-9]" search_in="body" check_it="true" assign_to="checked"/>
      <ereg regexp="floor-priority>[0-9]" search_in="body" check_it="true" assign_to="checked"/>
      <ereg regexp="floor-participant-reference>[0-9]" search_in="body" check_it="true" assign_to="checked"/>
    </action>
  </recv>
  <send>
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:]
      [last_Call-ID:]
      [last_CSeq:]
      Content-Length: 0
    ]]>
  </send>

  <label id="hang-up"/>
  <pause milliseconds="200"/>
  <send retrans="500">
    <![CDATA[
      BYE [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:focus@partner.example>;tag=[pid]
      To: <sip:mcptt-ctrl@[domain]>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 2 BYE
      Content-Length: 0
    ]]>
  </send>
  <recv response="200" next="end"/>

  <label id="refused"/>
  <send>
    <![CDATA[
      ACK sip:mcptt-ctrl@[domain] SIP/2.0
      [last_Via:]
      Max-Forwards: 70
      [last_From:]
      [last_To:]
      Call-ID: [call_id]
      CSeq: 1 ACK
      Content-Length: 0
    ]]>
  </send>

  <label id="end"/>
  <nop/>
</scenario>
