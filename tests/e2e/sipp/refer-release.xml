<?xml version="1.0" encoding="UTF-8"?>
<!-- TS 24.379 6.2.5.2: ends the call [call] and keeps the pre-established session [session], whose dialog is [dialog]. -->
<scenario name="refer-release">
  <send retrans="500">
    <![CDATA[
      REFER [session] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:[user]@[domain]>;tag=[pid]
      To: <[session]>
      Call-ID: [call_id]
      CSeq: 1 REFER
      Contact: <sip:[user]@[local_ip]:[local_port]>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"
      Refer-Sub: false
      Supported: norefersub
      Target-Dialog: [dialog]
      Refer-To: <[call];method=BYE>
      Content-Length: 0
    ]]>
  </send>
  <recv response="100" optional="true"/>
  <recv response="200">
    <action>
      <ereg regexp="false" search_in="hdr" header="Refer-Sub:" start_line="true" check_it="true" assign_to="checked"/>
    </action>
  </recv>
  <Reference variables="checked"/>
</scenario>
