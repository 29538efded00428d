<?xml version="1.0" encoding="UTF-8"?>
<!-- TS 24.379 17.2.2.1.2 and 6.2.3.1.1: answers an ad hoc group call, and stays until the gateway ends it. -->
<scenario name="answer-adhoc-call">
  <recv request="INVITE">
    <action>
      <ereg regexp="isfocus" search_in="hdr" header="Contact:" start_line="true" check_it="true" assign_to="checked"/>
      <ereg regexp="session-type>adhoc" search_in="body" check_it="true" assign_to="checked"/>
      <ereg regexp="mcptt-calling-group-id" search_in="body" check_it="true" assign_to="checked"/>
      <ereg regexp="a=fmtp:97 octet-align=1" search_in="body" check_it="true" assign_to="checked"/>
      <ereg regexp="mc_priority=[0-9]+" search_in="body" check_it="true" assign_to="priority"/>
    </action>
  </recv>
  <send retrans="500">
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:];tag=[pid]
      [last_Call-ID:]
      [last_CSeq:]
      Contact: <sip:[user]@[local_ip]:[local_port]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
      Require: timer
      Session-Expires: 1800;refresher=uas
      Content-Type: application/sdp
      Content-Length: [len]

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
      a=fmtp:MCPTT mc_queueing;[$priority];mc_floor_ssrc=4002
    ]]>
  </send>
  <recv request="ACK"/>

  <recv request="BYE"/>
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
</scenario>
