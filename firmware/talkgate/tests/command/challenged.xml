<?xml version="1.0" encoding="UTF-8"?>
<!-- Registers, joins a chat call and leaves it. Each request must be challenged. -->
<scenario name="challenged">
  <send retrans="500">
    <![CDATA[
      REGISTER sip:fire.example SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      From: <sip:chief@fire.example>;tag=[pid]
      To: <sip:chief@fire.example>
      Call-ID: [call_id]
      CSeq: 1 REGISTER
      Contact: <sip:chief@[local_ip]:[local_port]>;+g.3gpp.mcptt
      Content-Length: 0
    ]]>
  </send>
  <recv response="401" auth="true"/>
  <send retrans="500">
    <![CDATA[
      REGISTER sip:fire.example SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      From: <sip:chief@fire.example>;tag=[pid]
      To: <sip:chief@fire.example>
      Call-ID: [call_id]
      CSeq: 2 REGISTER
      Contact: <sip:chief@[local_ip]:[local_port]>;+g.3gpp.mcptt
      [authentication]
      Content-Length: 0
    ]]>
  </send>
  <recv response="200"/>

  <send retrans="500">
    <![CDATA[
      INVITE sip:mcptt@fire.example SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      From: <sip:chief@fire.example>;tag=[pid]
      To: <sip:mcptt@fire.example>
      Call-ID: [call_id]
      CSeq: 3 INVITE
      Contact: <sip:chief@[local_ip]:[local_port]>;+g.3gpp.mcptt
      Content-Length: 0
    ]]>
  </send>
  <recv response="401" auth="true"/>
  <send>
    <![CDATA[
      ACK sip:mcptt@fire.example SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch-2]
      From: <sip:chief@fire.example>;tag=[pid]
      To: <sip:mcptt@fire.example>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 3 ACK
      Content-Length: 0
    ]]>
  </send>
  <send retrans="500">
    <![CDATA[
      INVITE sip:mcptt@fire.example SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      From: <sip:chief@fire.example>;tag=[pid]
      To: <sip:mcptt@fire.example>
      Call-ID: [call_id]
      CSeq: 4 INVITE
      Contact: <sip:chief@[local_ip]:[local_port]>;+g.3gpp.mcptt
      [authentication]
      Accept-Contact: *;+g.3gpp.mcptt;require;explicit
      Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
      Content-Type: multipart/mixed;boundary=part
      Content-Length: [len]

      --part
      Content-Type: application/sdp

      v=0
      o=- 1 1 IN IP4 [local_ip]
      s=-
      c=IN IP4 [local_ip]
      t=0 0
      m=audio [media_port] RTP/AVP 97
      a=rtpmap:97 AMR-WB/16000
      m=application 6010 udp MCPTT

      --part
      Content-Type: application/vnd.3gpp.mcptt-info+xml

      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
        <session-type>chat</session-type>
        <mcptt-request-uri type="Normal"><mcpttURI>sip:attack@fire.example</mcpttURI></mcptt-request-uri>
      </mcptt-Params></mcpttinfo>
      --part--
    ]]>
  </send>
  <recv response="100" optional="true"/>
  <recv response="200" rrs="true"/>
  <send>
    <![CDATA[
      ACK [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      From: <sip:chief@fire.example>;tag=[pid]
      To: <sip:mcptt@fire.example>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 4 ACK
      Content-Length: 0
    ]]>
  </send>

  <send retrans="500">
    <![CDATA[
      BYE [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      From: <sip:chief@fire.example>;tag=[pid]
      To: <sip:mcptt@fire.example>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 5 BYE
      Content-Length: 0
    ]]>
  </send>
  <recv response="401" auth="true"/>
  <send retrans="500">
    <![CDATA[
      BYE [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      From: <sip:chief@fire.example>;tag=[pid]
      To: <sip:mcptt@fire.example>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 6 BYE
      [authentication]
      Content-Length: 0
    ]]>
  </send>
  <recv response="200"/>
</scenario>
