<?xml version="1.0" encoding="UTF-8"?>
<!-- TS 24.379 8.2.1: sets up a pre-established session, and leaves it standing. SIPp makes no ICE checks. -->
<scenario name="pre-establish">
  <send retrans="500">
    <![CDATA[
      INVITE sip:mcptt-pre@[domain] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:[user]@[domain]>;tag=[pid]
      To: <sip:mcptt-pre@[domain]>
      Call-ID: [call_id]
      CSeq: 1 INVITE
      Contact: <sip:[user]@[local_ip]:[local_port]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
      Accept-Contact: *;+g.3gpp.mcptt;require;explicit
      Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
      P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
      Supported: timer
      Session-Expires: 1800
      Content-Type: application/sdp
      Content-Length: [len]

      v=0
      o=- 1 1 IN IP[local_ip_type] [local_ip]
      s=-
      c=IN IP[media_ip_type] [media_ip]
      t=0 0
      a=ice-ufrag:sipp
      a=ice-pwd:0123456789abcdefghijkl
      m=audio 6000 RTP/AVP 97
      i=speech
      a=rtpmap:97 AMR-WB/16000
      a=fmtp:97 octet-align=1
      a=candidate:1 1 UDP 2130706431 [media_ip] 6000 typ host
      m=application 6010 udp MCPTT
      a=fmtp:MCPTT mc_queueing;mc_floor_ssrc=4003
      a=candidate:1 1 UDP 2130706431 [media_ip] 6010 typ host
    ]]>
  </send>
  <recv response="100" optional="true"/>
  <recv response="200" rrs="true">
    <action>
      <ereg regexp="a=fmtp:97 octet-align=1" search_in="body" check_it="true" assign_to="checked"/>
      <ereg regexp="m=application [1-9][0-9]* udp MCPTT" search_in="body" check_it="true" assign_to="checked"/>
      <ereg regexp="a=ice-lite" search_in="body" check_it="true" assign_to="checked"/>
    </action>
  </recv>
  <send>
    <![CDATA[
      ACK [next_url] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:[user]@[domain]>;tag=[pid]
      To: <sip:mcptt-pre@[domain]>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 1 ACK
      Content-Length: 0
    ]]>
  </send>
</scenario>
