<?xml version="1.0" encoding="UTF-8"?>
<!-- TS 24.379 7.2.3: the service settings. -->
<scenario name="publish-settings">
  <send retrans="500">
    <![CDATA[
      PUBLISH sip:mcptt@[domain] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:[user]@[domain]>;tag=[pid]
      To: <sip:[user]@[domain]>
      Call-ID: [call_id]
      CSeq: 1 PUBLISH
      Event: poc-settings
      Expires: 4294967295
      P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
      Content-Type: multipart/mixed;boundary=part
      Content-Length: [len]

      --part
      Content-Type: application/vnd.3gpp.mcptt-info+xml

      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0">
        <mcptt-Params>
          <mcptt-request-uri type="Normal"><mcpttURI>sip:[user]@[domain]</mcpttURI></mcptt-request-uri>
          <mcptt-client-id type="Normal"><mcpttString>urn:sipp:[user]</mcpttString></mcptt-client-id>
        </mcptt-Params>
      </mcpttinfo>
      --part
      Content-Type: application/poc-settings+xml

      <poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings" xmlns:m="urn:3gpp:mcsSettings:1.0">
        <entity id="urn:sipp:[user]">
          <am-settings><answer-mode>automatic</answer-mode></am-settings>
          <m:selected-user-profile-index><m:user-profile-index>0</m:user-profile-index></m:selected-user-profile-index>
          <m:multiplex-support>false</m:multiplex-support>
        </entity>
      </poc-settings>
      --part--
    ]]>
  </send>
  <recv response="200">
    <action>
      <ereg regexp="[^ ]" search_in="hdr" header="SIP-ETag:" check_it="true" assign_to="checked"/>
    </action>
  </recv>
  <Reference variables="checked"/>
</scenario>
