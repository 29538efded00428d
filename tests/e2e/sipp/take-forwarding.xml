<?xml version="1.0" encoding="UTF-8"?>
<!-- TS 24.379 11.1.9.2.2 and 11.1.9.2.1: accepts a request to forward a call, or the response to one. -->
<scenario name="take-forwarding">
  <recv request="MESSAGE">
    <action>
      <ereg regexp="urn:urn-7:3gpp-service.ims.icsi.mcptt" search_in="hdr" header="P-Asserted-Service:" start_line="true"
            check_it="true" assign_to="checked"/>
      <ereg regexp="require;explicit" search_in="hdr" header="Accept-Contact:" start_line="true"
            check_it="true" assign_to="checked"/>
      <ereg regexp="mcptt-request-uri[^/]*>sip:" search_in="body" check_it="true" assign_to="checked"/>
      <ereg regexp="-type>forward-private-call-" search_in="body" check_it="true" assign_to="checked"/>
    </action>
  </recv>
  <send>
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:];tag=[pid]
      [last_Call-ID:]
      [last_CSeq:]
      Content-Length: 0
    ]]>
  </send>
</scenario>
